package promises

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// everything turns on all that adds a stat, a metric or a route.
const everything = `
listen: ["notls:$CLIENTS", "$SECURE"]
admin: "$ADMIN"
pprof: true
threads: 1
max_connections: 16
idle_timeout: 1h
tls: {cert: "$IDENTITY"}
tiers:
- {kind: dram, size: 16MiB, promotion: fussy}
- {kind: pmem, size: 16MiB, path: "$DIR/pmem", promotion: roi}
- {kind: flash, size: 16MiB, path: "$DIR/flash", write_budget: 500GB/day}
`

// startServer returns the addresses of a server that holds an item, as an empty one has
// no stats by class.
func startServer(t *testing.T, program string) (clients, admin string) {
	folder, ports := t.TempDir(), map[int]bool{}
	var addresses []string
	for len(addresses) < 3 {
		port, err := launch.FreePort(t.Context())
		if testenv.Must(t, err); !ports[port] {
			ports[port], addresses = true, append(addresses, fmt.Sprint("127.0.0.1:", port))
		}
	}
	clients, admin = addresses[0], addresses[1]
	yaml := strings.NewReplacer("$CLIENTS", clients, "$ADMIN", admin, "$SECURE", addresses[2], "$IDENTITY", writeIdentity(t), "$DIR", folder)
	path := filepath.Join(folder, "config.yaml")
	testenv.Must(t, os.WriteFile(path, []byte(yaml.Replace(everything)), 0o600))

	s, err := launch.StartAt(t.Context(), clients, program, nil, "--config", path)
	testenv.Must(t, err)
	t.Cleanup(func() { _, _ = s.Stop(syscall.SIGKILL) }) // being killed is its only error
	c := memcache.New(clients)
	c.Timeout = time.Minute
	testenv.Must(t, c.Set(&memcache.Item{Key: "k", Value: []byte("v")}))
	testenv.Eventually(t, "the server to be ready", func() bool {
		_, body := testenv.Fetch(t, "GET", admin, "/metrics")
		return !strings.Contains(body, "\nnhcd_ready 0")
	})
	return clients, admin
}

// writeIdentity returns the path of a file with a self-signed certificate and its key.
func writeIdentity(t *testing.T) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testenv.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	testenv.Must(t, err)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	testenv.Must(t, err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes})...)
	path := filepath.Join(t.TempDir(), "identity.pem")
	testenv.Must(t, os.WriteFile(path, text, 0o600))
	return path
}
