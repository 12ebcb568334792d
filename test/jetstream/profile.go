package main

import (
	"bytes"
	"os"
	"runtime/pprof"

	"github.com/google/pprof/profile"
)

// cpuProfile keeps in a file the sum of several stretches of this process's time.
// A nil one does nothing.
type cpuProfile struct {
	file      string
	current   bytes.Buffer
	stretches []*profile.Profile
}

func (p *cpuProfile) start() error {
	if p == nil {
		return nil
	}
	p.current.Reset()
	return pprof.StartCPUProfile(&p.current)
}

func (p *cpuProfile) stop() error {
	if p == nil {
		return nil
	}
	pprof.StopCPUProfile()
	stretch, err := profile.Parse(&p.current)
	if err != nil {
		return err
	}
	p.stretches = append(p.stretches, stretch)
	sum, err := profile.Merge(p.stretches)
	if err != nil {
		return err
	}
	var encoded bytes.Buffer
	if err := sum.Write(&encoded); err != nil {
		return err
	}
	return os.WriteFile(p.file, encoded.Bytes(), 0o666)
}
