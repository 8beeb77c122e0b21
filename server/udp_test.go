package server

import (
	"encoding/binary"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// askUDP sends one datagram, and puts the reply together.
func (c *client) askUDP(id uint16, request string) string {
	c.t.Helper()
	c.send(words32(uint32(id)<<16, 1<<16) + request)
	var reply string
	datagram := make([]byte, maxDatagram)
	for i, total := uint16(0), uint16(1); i < total; i++ {
		n, err := c.Read(datagram)
		testenv.Must(c.t, err)
		if total = binary.BigEndian.Uint16(datagram[4:]); n > 1400 || binary.BigEndian.Uint32(datagram) != uint32(id)<<16|uint32(i) {
			c.t.Fatalf("datagram %d of reply %d has %d bytes, and the header %q", i, id, n, datagram[:datagramHeader])
		}
		reply += string(datagram[datagramHeader:n])
	}
	return reply
}

func TestUDPServesEveryProtocolFromEveryTier(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, `listen: ["127.0.0.1:0", "udp:127.0.0.1:0"]`+smallTiers)
		tcp := connect(t, s)
		keys, _ := storeKeys(tcp, 1000, 10_000)
		network, address := s.listeners[1].target()
		c := dial(t, network, address)

		// None of these is answered: too short, one part of two, unfinished, and quiet.
		for _, datagram := range []string{"\x00", words32(0, 2<<16) + "get key0\r\n", words32(0, 1<<16) + "set k 0 0 5\r\nv", words32(0, 1<<16) + set("k", "v")} {
			c.send(datagram)
		}
		// A set that waits for room may be overtaken by a later datagram.
		testenv.Eventually(t, "the quiet set", func() bool { return tcp.exchange("get k\r\n") != "END\r\n" })
		for i, step := range [][2]string{
			{"get k key0 key1\r\n", hit("k", "v") + hit("key0", valueOf(0, 10_000)) + hit("key1", valueOf(1, 10_000)) + "END\r\n"},
			{"append key2 0 0 1\r\n!\r\nmg key2 s\r\n", "STORED\r\nHD s10001\r\n"},
			{"get" + keys + "\r\n", "SERVER_ERROR reply too large for UDP\r\n"},
			{"watch\r\n", "OK\r\n"},
		} {
			if got := c.askUDP(uint16(i+1), step[0]); got != step[1] {
				t.Errorf("%.30q: %s", step[0], difference(got, step[1]))
			}
		}
		if got := c.askUDP(9, packet{opcode: opGet, key: "key500"}.encode()); !strings.HasSuffix(got, valueOf(500, 10_000)) {
			t.Errorf("a binary get gave %.60q", got)
		}
		tcp.expectReadsFrom("flash")
	})
}
