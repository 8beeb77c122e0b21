package server

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func startLocked(t *testing.T, engine string, keys ...string) *Server {
	path := filepath.Join(t.TempDir(), "users")
	testenv.Must(t, os.WriteFile(path, []byte("ann:open sesame\n"), 0o600))
	return start(t, engine, fmt.Sprintf("auth: {%s: %s}", strings.Join(keys, ": "+path+", "), path))
}

const textLogin = "set x 0 0 15\r\nann open sesame\r\n"

func saslLogin(password string) packet {
	return packet{opcode: opLogin, key: "PLAIN", value: "\x00ann\x00" + password}
}

func TestTextClientCanDoNothingUntilItLogsIn(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := startLocked(t, engine, "file")
		connect(t, s).expect(textLogin+set("k", "v"), "STORED\r\n")

		refused := []string{"get k", "mg k v", "delete k", "flush_all", "stats", "version", "watch", "lru_crawler metadump all"}
		connect(t, s).expect(strings.Join(refused, "\r\n")+"\r\nset k 0 0 8\r\nann open\r\nset k 0 0 1\r\nx\r\nset k 0 0 1000000\r\n"+textLogin+"get k\r\n",
			strings.Repeat("CLIENT_ERROR unauthenticated\r\n", len(refused))+"CLIENT_ERROR authentication failure\r\n"+
				"CLIENT_ERROR bad authentication token format\r\nCLIENT_ERROR auth token too long\r\nSTORED\r\n"+hit("k", "v")+"END\r\n")

		for _, attempt := range []string{"get " + strings.Repeat("k ", 1100), packet{opcode: opGet, key: "k"}.encode() + "\nquit\r\n"} {
			c := connect(t, s)
			if c.send(attempt); strings.TrimPrefix(c.rest(), "CLIENT_ERROR unauthenticated\r\n") != "" {
				t.Errorf("%.20q was answered", attempt)
			}
		}
	})
}

func TestBinaryClientCanDoNothingUntilItLogsIn(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := startLocked(t, engine, "sasl_file")
		store, get := packet{opcode: opSet, extras: words32(0, 0), key: "k", value: "v"}, packet{opcode: opGet, key: "k"}
		step := saslLogin("open sesame")
		step.opcode = opLoginStep
		for _, c := range []struct {
			requests []packet
			want     string
		}{
			{[]packet{{opcode: opMechanisms}, saslLogin("open sesame"), store, get}, "0 PLAIN; 0 Authenticated; 0 ; 0 v; "},
			{[]packet{{opcode: opLogin, key: "PLAIN"}, step, get}, "21 ; 0 Authenticated; 0 v; "},
			{[]packet{step, get, get}, "20 Auth failure.; 20 Auth failure.; "},
			{[]packet{saslLogin("open"), {opcode: opStat}, get}, "20 Auth failure.; 20 Auth failure.; "},
			{[]packet{saslLogin("open sesame"), saslLogin(""), get}, "0 Authenticated; 20 Auth failure.; 20 Auth failure.; "},
			{[]packet{{opcode: opLogin, key: "CRAM-MD5"}}, "20 Auth failure.; "},
			{[]packet{saslLogin("open sesame"), {opcode: opLogin, key: strings.Repeat("X", 40)}, get}, "0 Authenticated; 4 Invalid arguments; 0 v; "},
		} {
			var got string
			for _, reply := range connect(t, s).call(c.requests...) {
				got += fmt.Sprintf("%x %s; ", reply.status, reply.value)
			}
			if got != c.want {
				t.Errorf("%v gave %q, want %q", c.requests, got, c.want)
			}
		}

		// Text gets no answer, and a large body is refused by its header alone.
		for attempt, want := range map[string]int{strings.Repeat("get k\r\n", 4): 0, saslLogin(valueOf(0, 1<<20)).encode()[:24]: 37} {
			c := connect(t, s)
			if c.send(attempt); len(c.rest()) != want {
				t.Errorf("%q did not get a reply of %d bytes", attempt, want)
			}
		}
	})
}

func TestBothLoginsShareAPort(t *testing.T) {
	s := startLocked(t, "auto", "file", "sasl_file")
	if got := connect(t, s).call(saslLogin("no"), saslLogin("open sesame")); got[1].status != 0 {
		t.Errorf("SASL gave %v", got)
	}
	c := connect(t, s)
	c.expect(textLogin, "STORED\r\n")
	if stats := c.stats(""); stats["auth_cmds"] != "3" || stats["auth_errors"] != "1" {
		t.Errorf("%s logins and %s errors were counted", stats["auth_cmds"], stats["auth_errors"])
	}
}

func TestListenerSpeaksOnlyItsProtocol(t *testing.T) {
	s := start(t, "auto", "protocol: binary\nlisten: ['127.0.0.1:0', 'proto[ascii]:127.0.0.1:0']")
	c := connect(t, s)
	if c.send(strings.Repeat("version\r\n", 3)); c.rest() != "" || len(connect(t, s).call(packet{opcode: opNoop})) != 1 {
		t.Error("the binary listener answered text, or no packet")
	}
	dial(t, "tcp", s.Addresses()[1].String()).expect(packet{opcode: opVersion}.encode()+"\r\n", "ERROR\r\n")
}
