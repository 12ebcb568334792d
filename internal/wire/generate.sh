#!/bin/sh
# Regenerates the Go code from the .proto files. Needs protoc.
set -eu
cd "$(dirname "$0")"
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
go build -o "$bin" google.golang.org/protobuf/cmd/protoc-gen-go
# The directory is part of each file's registered name, which must be unique
# among all protobuf files of a program.
protoc --plugin="$bin/protoc-gen-go" -I smartpubsub=. \
	--go_out=. --go_opt=module=github.com/smartpubsub/smartpubsub/internal/wire ./*.proto
