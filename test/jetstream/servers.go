package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

const serverCount = 3

func serverName(i int) string { return fmt.Sprint("server", i) }

// servers are the server processes of one run, and the directory that holds all their files.
type servers struct {
	dir       string
	processes []*exec.Cmd
}

// start runs one more server, and returns the file that takes its standard output.
func (s *servers) start(binary string, args ...string) (output string, err error) {
	name := filepath.Join(s.dir, serverName(len(s.processes)))
	stdout, err := os.Create(name + ".out")
	if err != nil {
		return "", err
	}
	defer stdout.Close() //nolint:errcheck // only the server writes to it
	stderr, err := os.Create(name + ".log")
	if err != nil {
		return "", err
	}
	defer stderr.Close() //nolint:errcheck // only the server writes to it
	cmd := exec.Command(binary, args...)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	// These variables would make a node join the user's own network.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SMARTPUBSUB_") })
	if err := cmd.Start(); err != nil {
		return "", err
	}
	s.processes = append(s.processes, cmd)
	return stdout.Name(), nil
}

// until repeats try while it fails, the servers run and ctx lasts.
func (s *servers) until(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		if _, ended := s.usage(); ended != nil {
			return ended
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return errors.Join(err, context.Cause(ctx))
		}
	}
}

// logs returns the last lines that each server has logged.
func (s *servers) logs() string {
	const lastLines = 5
	var all strings.Builder
	for i := range s.processes {
		text, _ := os.ReadFile(filepath.Join(s.dir, serverName(i)+".log")) // They only help to explain another error.
		lines := slices.Collect(strings.Lines(string(text)))
		for _, line := range lines[max(0, len(lines)-lastLines):] {
			fmt.Fprintf(&all, "\nserver %d: %s", i, strings.TrimSpace(line))
		}
	}
	return all.String()
}

// close kills the servers, since nothing that they would hand over is needed, and removes their files.
func (s *servers) close() error {
	for _, cmd := range s.processes {
		_ = cmd.Process.Kill() // It may have ended already.
		_ = cmd.Wait()         // It reports the kill.
	}
	return os.RemoveAll(s.dir)
}

// usage is the CPU seconds and the peak resident memory so far.
type usage struct{ cpu, peakMiB float64 }

// usage adds up the servers' CPU time, and takes the largest of their peaks. It fails if one has ended.
func (s *servers) usage() (all usage, err error) {
	for i, cmd := range s.processes {
		u, err := usageOf(cmd.Process.Pid)
		if err != nil {
			return all, fmt.Errorf("server %d: %w", i, err)
		}
		all = usage{all.cpu + u.cpu, max(all.peakMiB, u.peakMiB)}
	}
	return all, nil
}

func usageOf(pid int) (usage, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return usage{}, fmt.Errorf("reading CPU time and memory, which needs Linux: %w", err)
	}
	stat, err := process.Stat()
	if err != nil {
		return usage{}, err
	}
	if stat.State == "Z" {
		return usage{}, errors.New("the process has ended")
	}
	status, err := process.NewStatus()
	return usage{stat.CPUTime(), float64(status.VmHWM) / (1 << 20)}, err
}

// freeAddresses returns n different loopback addresses on which nothing listens.
func freeAddresses(n int) ([]string, error) {
	var addresses []string
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close() //nolint:errcheck // it only held the port
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
