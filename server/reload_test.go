package server

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func TestReloadChangesAllOrNothing(t *testing.T) {
	folder := t.TempDir()
	for _, name := range []string{"first", "second"} {
		newIdentity(t, filepath.Join(folder, name), name)
	}
	yaml := func(certificate, scheduler string) string {
		return fmt.Sprintf("tls: {cert: %[1]s/%s}\nauth: {file: %[1]s/users}\nnhc: {scheduler: %[3]s}", folder, certificate, scheduler) +
			strings.ReplaceAll(smallTiers, "$DIR", folder)
	}
	setUsers := func(text string) { testenv.Must(t, os.WriteFile(filepath.Join(folder, "users"), []byte(text), 0o600)) }
	setUsers("ann:old")
	s := start(t, "auto", yaml("first", "off"))
	state := func() string {
		c := connect(t, s).secure(&tls.Config{})
		c.send("set k 0 0 7\r\nann old\r\n")
		login, _ := c.replies.ReadString('\n')
		conn, _ := c.Conn.(*tls.Conn)
		return fmt.Sprint(conn.ConnectionState().PeerCertificates[0].Subject.CommonName, " ", login[:6], " ", s.snapshot().Tiers[1].Pair.Value("state"))
	}

	for _, c := range []struct{ users, yaml, fault, want string }{
		{"torn", yaml("second", "fixed"), "auth.file", "first STORED off"},
		{"ann:new", yaml("absent", "fixed"), "tls.cert", "first STORED off"},
		{"ann:new", strings.Replace(yaml("second", "fixed"), "kind: pmem", "kind: flash", 1), "tiers", "first STORED off"},
		{"ann:new", strings.Replace(yaml("second", "fixed"), "tls: {", "tls: {verify: request, ca: "+folder+"/first, ", 1), "tls: verify", "first STORED off"},
		{"ann:new", yaml("second", "fixed"), "<nil>", "second CLIENT fixed"},
	} {
		setUsers(c.users)
		cfg, err := config.Parse(c.yaml)
		testenv.Must(t, err)
		if err := s.Reload(cfg); !strings.HasPrefix(fmt.Sprint(err), c.fault) {
			t.Fatalf("got %v, want %s", err, c.fault)
		}
		testenv.Eventually(t, c.want, func() bool { return state() == c.want })
	}
}
