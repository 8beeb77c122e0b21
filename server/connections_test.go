package server

import (
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/testenv"
	"nhcd/nhc"
	"nhcd/protocol"
)

// A busyLoop never gets round to its connections.
type busyLoop struct{ nhc.Loop }

func TestClientHasNotStalledWhileItsValueWaitsForTheLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, err := config.Parse("tiers: [{kind: dram, size: 16MiB}]")
		testenv.Must(t, err)
		service := &protocol.Service{Config: cfg, Clock: clock.New()}
		service.Cache, err = nhc.Open(cfg, service.Clock)
		testenv.Must(t, err)
		ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
		testenv.Must(t, err)
		t.Cleanup(func() {
			for _, err := range []error{service.Cache.Close(), unix.Close(ends[0]), unix.Close(ends[1])} {
				testenv.Must(t, err)
			}
		})
		hub := service.NewHub(service.Cache.NewWorker(busyLoop{}))
		c := &connection{arrival: arrival{fd: ends[0]}, session: hub.NewSession(config.AnyProtocol, 0, func() {})}
		testenv.Must(t, unix.SetsockoptInt(ends[1], unix.SOL_SOCKET, unix.SO_SNDBUF, 128<<10))

		time.Sleep(time.Second)
		c.session.Receive([]byte("set k 0 0 900000\r\n"))
		c.session.Output()
		for _, step := range []struct {
			sent    int
			stalled bool
		}{{100, true}, {32 << 10, false}} {
			_, err = unix.Write(ends[1], make([]byte, step.sent))
			testenv.Must(t, err)
			time.Sleep(cfg.StallLimit)
			if c.checkProgress(); c.session.Stalled() != step.stalled {
				t.Errorf("with %d more bytes in the socket, stalled is %v", step.sent, !step.stalled)
			}
		}
	})
}
