package server

import (
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func TestEveryEngineServesTheSocketThatWasBound(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "", func(cfg *config.Config) { cfg.Threads, cfg.Backlog = 8, 77 })
		for range 16 {
			connect(t, s).expect("mn\r\n", "MN\r\n")
		}
		testenv.Must(t, withDescriptor(s.listeners[0].socket, func(fd int) error {
			info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
			if err == nil && info.Sacked != 77 { // where a listener reports its backlog
				t.Errorf("the backlog is %d", info.Sacked)
			}
			return err
		}))
		for _, c := range s.connections.all() {
			if protocol, err := unix.GetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_PROTOCOL); protocol != unix.IPPROTO_TCP {
				t.Errorf("a connection has protocol %d, or %v", protocol, err)
			}
		}
	})
}
