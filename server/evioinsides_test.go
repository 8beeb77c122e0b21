package server

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/testenv"
)

func TestEvioKeepsItsDescriptorWhereWeLook(t *testing.T) {
	testenv.Bulk(t)
	s := start(t, "evio", "")
	engine, _ := s.engine.(*evioEngine)
	c := connect(t, s)
	// A reply too large for the socket is what makes a connection known outside evio.
	keys, _ := storeKeys(c, 50, 1_000_000)
	c.send("get" + keys + "\r\n")
	var insides evioInsides
	testenv.Eventually(t, "the socket to fill", func() bool {
		engine.writable.mu.Lock()
		defer engine.writable.mu.Unlock()
		for conn := range engine.writable.waiting {
			insides = conn.insides
		}
		return len(engine.writable.waiting) > 0
	})
	peer, err := unix.Getpeername(insides.fd)
	testenv.Must(t, err)
	address, _ := peer.(*unix.SockaddrInet4)
	if own, _ := c.LocalAddr().(*net.TCPAddr); address.Port != own.Port {
		t.Errorf("descriptor %d leads to port %d, and the client is at %d", insides.fd, address.Port, own.Port)
	}
}
