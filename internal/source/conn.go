package source

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

const (
	dialTimeout = 5 * time.Second
	bufferSize  = 128 << 10
	mostStats   = 10_000 // rows
)

// A conn may be read by one goroutine, and written by another. It closes when its context is done.
type conn struct {
	*bufio.Reader
	socket net.Conn
}

// A reader gives up after some silence. It pauses after a short read, as a source sends a few lines at a time,
// and to be woken for each would take both sides longer than the lines do.
type reader struct {
	net.Conn
	patience   time.Duration
	shortReads int // in a row
}

func (r *reader) Read(p []byte) (int, error) {
	if r.shortReads > 4 { // so it is no reply to a single request
		time.Sleep(time.Millisecond)
	}
	_ = r.SetReadDeadline(time.Now().Add(r.patience)) // if it is closed, the read says so
	n, err := r.Conn.Read(p)
	if r.shortReads++; n >= min(len(p), bufferSize/2) {
		r.shortReads = 0
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = fmt.Errorf("it has been silent for %v", r.patience)
	case errors.Is(err, io.EOF):
		err = errors.New("it has closed the connection")
	}
	return n, err
}

// buffered lets TLS take many records from one read.
type buffered struct {
	net.Conn
	input io.Reader
}

func (b buffered) Read(p []byte) (int, error) { return b.input.Read(p) }

// connect also returns the source's stats, which show whether it wants a login.
func (s *Source) connect(ctx context.Context) (*conn, map[string]string, error) {
	network, address := "tcp", s.Address.String()
	if s.Address.Path != "" {
		network, address = "unix", s.Address.Path
	}
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	var stream net.Conn = &reader{Conn: socket, patience: s.patience}
	if s.tls != nil {
		secure := tls.Client(buffered{stream, bufio.NewReaderSize(stream, bufferSize)}, s.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, nil, fmt.Errorf("TLS: %w", err)
		}
		stream = secure
	}
	c := &conn{bufio.NewReaderSize(stream, bufferSize), stream}

	reply, err := c.ask("stats\r\n")
	if err != nil {
		return nil, nil, fmt.Errorf("%w; it must speak the text protocol, and warm.tls must say whether over TLS", err)
	}
	if bytes.HasPrefix(reply, []byte("CLIENT_ERROR unauthenticated")) {
		if err = c.logIn(s.credentials); err == nil {
			reply, err = c.ask("stats\r\n")
		}
	}
	stats := map[string]string{}
	for rows := 0; err == nil && string(reply) != "END"; rows++ {
		row := strings.SplitN(string(reply), " ", 3)
		if len(row) < 2 || row[0] != "STAT" || rows == mostStats {
			return nil, nil, unexpected("stats", reply)
		}
		if row[1] == "version" || row[1] == "curr_items" || row[1] == "time" {
			stats[row[1]] = row[len(row)-1]
		}
		reply, err = c.line()
	}
	return c, stats, err
}

func (c *conn) logIn(credentials string) error {
	if credentials == "" {
		return errors.New("it wants a login; name a file with one in warm.login")
	}
	reply, err := c.ask(fmt.Sprintf("set login 0 0 %d\r\n%s\r\n", len(credentials), credentials))
	if err == nil && string(reply) != "STORED" {
		return errors.New("it refuses the login; see warm.login")
	}
	return err
}

// ask returns the first line of the reply.
func (c *conn) ask(request string) ([]byte, error) {
	if _, err := io.WriteString(c.socket, request); err != nil {
		return nil, err
	}
	return c.line()
}

// line is valid until the next read.
func (c *conn) line() ([]byte, error) {
	line, err := c.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, errors.New("it has sent a line without end")
	}
	return bytes.TrimRight(line, " \r\n"), err
}

// unexpected quotes only an error, as any other reply may show a key or a value.
func unexpected(request string, reply []byte) error {
	if word, _, _ := bytes.Cut(reply, []byte(" ")); bytes.HasSuffix(word, []byte("ERROR")) || string(word) == "BUSY" {
		return fmt.Errorf("it answers %s with %.100q", request, reply)
	}
	return fmt.Errorf("its answer to %s makes no sense", request)
}
