package experiment

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// resultFiles are the files that flags name for results. They are opened before
// the work, so that a bad path costs no run.
type resultFiles map[string]*os.File

// openResultFiles empties none of them unless all can be written, and none is
// an input or named twice.
func openResultFiles(cmd *cobra.Command, flags ...string) (resultFiles, error) {
	files, taken := resultFiles{}, []string{"workload", "regions"}
	for _, flag := range flags {
		path := cmd.Flag(flag).Value.String()
		if path == "" {
			continue
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return nil, errors.Join(cli.BadInputf("--%s: %w", flag, err), files.close())
		}
		files[flag] = file
		for _, other := range taken {
			if named := cmd.Flag(other); named != nil && isRegularFileAt(file, named.Value.String()) {
				return nil, errors.Join(cli.BadInputf("--%s and --%s name the same file, %s", flag, other, path), files.close())
			}
		}
		taken = append(taken, flag)
	}
	for _, file := range files {
		if isRegularFileAt(file, file.Name()) {
			if err := file.Truncate(0); err != nil {
				return nil, errors.Join(err, files.close())
			}
		}
	}
	return files, nil
}

func isRegularFileAt(file *os.File, path string) bool {
	a, errA := file.Stat()
	b, errB := os.Stat(path)
	return errA == nil && errB == nil && a.Mode().IsRegular() && os.SameFile(a, b)
}

func (files resultFiles) close() error {
	var err error
	for _, file := range files {
		err = errors.Join(err, file.Close())
	}
	return err
}
