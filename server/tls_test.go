package server

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// newIdentity writes a self-signed certificate and its key to one file.
func newIdentity(t *testing.T, path, name string) tls.Certificate {
	identity, err := launch.WriteCertificate(path, name)
	testenv.Must(t, err)
	return identity
}

// startTLS returns a server and the file of its certificate.
func startTLS(t *testing.T, engine, settings, yaml string, adjust ...func(*config.Config)) (*Server, string) {
	path := filepath.Join(t.TempDir(), "server.pem")
	newIdentity(t, path, "first")
	return start(t, engine, fmt.Sprintf("tls: {cert: %s, %s}\n%s", path, settings, yaml), adjust...), path
}

// secure has a client speak TLS. It takes any server, and shows a certificate if given one.
func (c *client) secure(settings *tls.Config, shown ...tls.Certificate) *client {
	settings.InsecureSkipVerify = true
	if len(shown) > 0 {
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &shown[0], nil }
	}
	conn := tls.Client(c.Conn, settings)
	return &client{conn, c.t, bufio.NewReader(conn)}
}

func (c *client) isServed() bool {
	_, _ = c.Write([]byte("version\r\n")) // reading fails too
	line, _ := c.replies.ReadString('\n')
	return strings.HasPrefix(line, "VERSION")
}

func TestEveryProtocolWorksOverTLSInEveryTier(t *testing.T) {
	t.Parallel()
	onEachEngine(t, func(t *testing.T, engine string) {
		s, _ := startTLS(t, engine, "", smallTiers)
		c := connect(t, s).secure(&tls.Config{})
		keys, reply := storeKeys(c, 10_000, 1000)
		c.expect("get"+keys+"\r\nmg key1 s\r\n", reply+"HD s1000\r\n")
		c.expectReadsFrom("flash")
		if got := connect(t, s).secure(&tls.Config{}).call(packet{opcode: opGet, key: "key2"}); got[0].value != valueOf(2, 1000) {
			t.Errorf("a binary get gave %.80v", got)
		}

		watcher := connect(t, s).secure(&tls.Config{})
		watcher.watch("fetchers")
		c.expect("get absent\r\n", "END\r\n")
		watcher.expectEvent("type=item_get key=absent ")

		if connect(t, s).isServed() {
			t.Error("a client without TLS was served")
		}
		// One that never reads, and one that never shakes hands, must not hold up the stop.
		connect(t, s).secure(&tls.Config{}).send(strings.Repeat("get key1\r\n", 5000))
		connect(t, s)
		testenv.Eventually(t, "the error to be counted", func() bool { return c.stats("").Number("ssl_handshake_errors") == 1 })
	})
}

func TestClientCertificatesAreCheckedAsEachListenerSays(t *testing.T) {
	authority := filepath.Join(t.TempDir(), "ca.pem")
	friend, stranger := newIdentity(t, authority, "friend"), newIdentity(t, authority+".other", "friend")
	for verify, want := range map[string]string{
		"none":    "true true true; true true true; false true false; ",
		"request": "true true false; true true true; false true false; ",
		"require": "false true false; true true true; false true false; ",
	} {
		s, _ := startTLS(t, "auto", "ca: "+authority+", verify: "+verify,
			`listen: ["127.0.0.1:0", "btls:127.0.0.1:0", "mtls:127.0.0.1:0", "notls:127.0.0.1:0"]`)
		var got string
		for _, a := range s.Addresses()[:3] {
			served := func(shown ...tls.Certificate) bool {
				return dial(t, "tcp", a.String()).secure(&tls.Config{}, shown...).isServed()
			}
			got += fmt.Sprintf("%v %v %v; ", served(), served(friend), served(stranger))
		}
		if got != want || !dial(t, "tcp", s.Addresses()[3].String()).isServed() {
			t.Errorf("verify: %s served no one, a friend and a stranger thus:\n got %s\nwant %s", verify, got, want)
		}
	}
}

func TestVersionAndCipherLimitsAreKept(t *testing.T) {
	offering := func(suite uint16) *tls.Config {
		return &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}
	}
	const gcm, chacha = tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256
	for settings, want := range map[string][2]bool{"": {true, true}, "ciphers: AESGCM": {true, false}, "min_version: tlsv1.3": {}} {
		s, _ := startTLS(t, "auto", settings, "")
		if got := [2]bool{connect(t, s).secure(offering(gcm)).isServed(), connect(t, s).secure(offering(chacha)).isServed()}; got != want {
			t.Errorf("with %q, TLS 1.2 clients were served: %v, want %v", settings, got, want)
		}
	}
}

func TestRefreshCertsServesNewConnectionsAndKeepsTheOldOnAnError(t *testing.T) {
	s, path := startTLS(t, "auto", "", "")
	shownName := func() string {
		c := connect(t, s).secure(&tls.Config{})
		c.expect("", "")
		conn, _ := c.Conn.(*tls.Conn)
		return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	c := connect(t, s).secure(&tls.Config{})
	newIdentity(t, path, "second")
	before := shownName()
	c.expect("refresh_certs\r\n", "OK\r\n")
	after := shownName()
	testenv.Must(t, os.WriteFile(path, []byte("torn"), 0o600))
	if reply := c.exchange("refresh_certs\r\n"); !strings.HasPrefix(reply, "SERVER_ERROR tls.cert") || before+after+shownName() != "firstsecondsecond" {
		t.Errorf("the names were %s and %s, and a bad file gave %q", before, after, reply)
	}
}

func TestSilentClientsHoldUpNoOtherHandshake(t *testing.T) {
	s, _ := startTLS(t, "auto", "", "")
	for range 20 {
		connect(t, s).send("\x16\x03\x01\x02") // the start of a hello
	}
	c := connect(t, s).secure(&tls.Config{})
	c.send("mn\r\nquit\r\n")
	if rest, err := io.ReadAll(c.replies); string(rest) != "MN\r\n" || err != nil {
		t.Errorf("got %q and %v", rest, err)
	}
}
