package records

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func connect(t *testing.T, version uint16) (client, server *Stream) {
	identity, err := launch.WriteCertificate(filepath.Join(t.TempDir(), "pem"), "test")
	testenv.Must(t, err)
	near, far := net.Pipe()
	done := make(chan error)
	go func() {
		server, err = Handshake(far, tls.Server, &tls.Config{Certificates: []tls.Certificate{identity}, SessionTicketsDisabled: true})
		done <- err
	}()
	client, failure := Handshake(near, tls.Client, &tls.Config{InsecureSkipVerify: true, MaxVersion: version})
	testenv.Must(t, errors.Join(failure, <-done))
	return client, server
}

func TestRecordsMayArriveInAnyPieces(t *testing.T) {
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		client, server := connect(t, version)
		var sent, wire, received []byte
		for i := range 200 {
			message := bytes.Repeat([]byte{byte(i)}, 1+random.IntN(1<<random.IntN(17)))
			sent, wire = append(sent, message...), append(wire, client.Encrypt(message)...)
		}
		var err error
		for wire = append(wire, client.Goodbye()...); len(wire) > 0; {
			testenv.Must(t, err)
			n := min(len(wire), 1+random.IntN(1<<random.IntN(17)))
			var plain []byte
			plain, err = server.Decrypt(wire[:n])
			received, wire = append(received, plain...), wire[n:]
		}
		if !errors.Is(err, io.EOF) || !bytes.Equal(received, sent) {
			t.Errorf("version %x: %d of %d bytes have come, and then %v", version, len(received), len(sent), err)
		}
	}
}

func TestDamagedRecordEndsTheStreamWithAnAlert(t *testing.T) {
	client, server := connect(t, tls.VersionTLS13)
	wire := slices.Concat(client.Encrypt([]byte("whole")), client.Encrypt([]byte("damaged")))
	wire[len(wire)-1] ^= 1
	if plain, err := server.Decrypt(wire); string(plain) != "whole" || err == nil {
		t.Errorf("got %q and %v", plain, err)
	}
	if _, err := client.Decrypt(server.Goodbye()); err == nil || errors.Is(err, io.EOF) {
		t.Errorf("the client is told %v", err)
	}
}
