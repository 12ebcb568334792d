package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	ourModule    = "github.com/smartpubsub/smartpubsub"
	serverModule = "github.com/nats-io/nats-server/v2"
	clientModule = "github.com/nats-io/nats.go"
)

// buildOurs builds the command in the checkout's own module, so that it has the
// dependencies that users get, and not the newer ones that NATS may ask for.
func buildOurs(ctx context.Context, dir string) (binary string, err error) {
	checkout, err := goCommand(ctx, dir, "list", "-m", "-f", "{{.Dir}}", ourModule)
	if err != nil {
		return "", err
	}
	binary = filepath.Join(dir, "smartpubsub")
	_, err = goCommand(ctx, dir, "-C", checkout, "build", "-o", binary, "./cmd/smartpubsub")
	return binary, err
}

// buildNATS builds the nats-server that go.mod pins, and names the versions of it and its client.
func buildNATS(ctx context.Context, dir string) (binary, versions string, err error) {
	binary = filepath.Join(dir, "nats-server")
	if _, err := goCommand(ctx, dir, "build", "-o", binary, serverModule); err != nil {
		return "", "", err
	}
	listed, err := goCommand(ctx, dir, "list", "-m", "-f", "{{.Version}}", serverModule, clientModule)
	server, client, _ := strings.Cut(listed, "\n")
	return binary, fmt.Sprintf("nats-server %s with nats.go %s", server, client), err
}

// goCommand returns what go printed. Its temporary files go under dir, since an interrupt leaves them behind.
func goCommand(ctx context.Context, dir string, args ...string) (string, error) {
	var problem strings.Builder
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "GOTMPDIR="+dir), &problem
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s, which must be run in test/jetstream: %w\n%s", strings.Join(args, " "), err, &problem)
	}
	return strings.TrimSpace(string(out)), nil
}
