package nettest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Impairment is what a router does to each packet that it forwards.
type Impairment struct {
	Delay time.Duration
	Loss  float64
}

const delayLine = "delayline"

// impair sends all that the router's sites send through an Agent's delay line. It
// needs no netem, which some kernels lack.
func (ns namespace) impair(t *testing.T, sites int, how Impairment) {
	ask[struct{}](t, ns.startAgent(t), "Impair", how)
	ns.run(t, "sh", "-c", "for f in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 0 >$f; done")
	ns.configure(t, "link set "+delayLine+" txqueuelen 10000 up", "route add 10.83.0.0/16 dev "+delayLine+" table 83")
	for i := range sites {
		ns.configure(t, fmt.Sprintf("rule add iif site%d table 83", i))
	}
}

// Impair makes a device that gives back each packet after a delay, or drops it.
func (a *Agent) Impair(how Impairment, _ *struct{}) error {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	request, err := unix.NewIfreq(delayLine)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return err
	}
	type packet struct {
		data []byte
		due  time.Time
	}
	device, line := os.NewFile(uintptr(fd), delayLine), make(chan packet, 1<<14)
	go func() {
		defer close(line)
		for {
			data := make([]byte, 1500)
			n, err := device.Read(data)
			if err != nil {
				return
			}
			if rand.Float64() >= how.Loss {
				line <- packet{data[:n], time.Now().Add(how.Delay)}
			}
		}
	}()
	go func() {
		for p := range line {
			time.Sleep(time.Until(p.due))
			_, _ = device.Write(p.data) // A failure is one more loss.
		}
	}()
	return nil
}
