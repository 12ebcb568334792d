package cli

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/notation"
)

var (
	sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-z]*)$`)
	sizeUnits   = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
)

// Age is a positive duration, which may start with whole days.
type Age time.Duration

func (a *Age) Type() string { return "duration" }

func (a *Age) String() string {
	return strings.TrimSuffix(time.Duration(*a).String(), "0m0s")
}

func (a *Age) Set(text string) error {
	age, err := notation.ParseAge(text)
	if err == nil {
		*a = Age(age)
	}
	return err
}

// Size is a number of bytes.
type Size int64

func (s *Size) Type() string { return "size" }

func (s *Size) String() string {
	value, units := float64(*s), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for ; value >= 1024 && len(units) > 1; units = units[1:] {
		value /= 1024
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0") + units[0]
}

func (s *Size) Set(text string) error {
	if m := sizePattern.FindStringSubmatch(strings.ToLower(text)); m != nil {
		number, _ := strconv.ParseFloat(m[1], 64) // one too large is infinite, and refused next
		if bytes := number * sizeUnits[m[2]]; bytes >= 1 && bytes < math.MaxInt64/2 {
			*s = Size(bytes)
			return nil
		}
	}
	return errors.New("write a positive size, such as 256MiB or 2GB")
}
