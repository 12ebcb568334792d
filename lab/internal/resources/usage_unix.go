//go:build unix

package resources

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"
)

func resourceUsage() (usage syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // zero is reported as unknown
	return usage
}

func processCPU() time.Duration {
	usage := resourceUsage()
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func peakRSS() int64 {
	// On Linux, getrusage would count the parent's memory from before exec.
	if status, err := os.ReadFile("/proc/self/status"); err == nil {
		var kib int64
		_, line, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(line, &kib); err == nil {
			return kib << 10
		}
	}
	if runtime.GOOS == "darwin" {
		return int64(resourceUsage().Maxrss)
	}
	return int64(resourceUsage().Maxrss) << 10
}
