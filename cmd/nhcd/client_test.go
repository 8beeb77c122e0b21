package main

import (
	"bufio"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

type client struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

func dial(t *testing.T, address string) *client {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testenv.Must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	return &client{conn, t, bufio.NewReader(conn)}
}

func (c *client) send(requests string) {
	_, err := io.WriteString(c, requests)
	testenv.Must(c.t, err)
}

func (c *client) line() string {
	c.t.Helper()
	line, err := c.replies.ReadString('\n')
	testenv.Must(c.t, err)
	return line
}

// ask returns all replies to some requests.
func (c *client) ask(requests string) string {
	c.t.Helper()
	go func() { _, _ = io.WriteString(c, requests+"mn\r\n") }() // reading fails too
	var replies strings.Builder
	for line := c.line(); line != "MN\r\n"; line = c.line() {
		replies.WriteString(line)
	}
	return replies.String()
}
