package certs

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func TestRevocationListAmongTheAuthoritiesGetsAWarning(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	public, private, err := ed25519.GenerateKey(nil)
	testenv.Must(t, err)
	der, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	testenv.Must(t, err)
	authority := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	revoked := string(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL"}))

	path := filepath.Join(t.TempDir(), "ca")
	for text, warns := range map[string]bool{authority: false, authority + revoked: true} {
		var log strings.Builder
		slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
		testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := loadAuthorities(config.TLS{CA: path})
		if testenv.Must(t, err); strings.Contains(log.String(), "revocation") != warns {
			t.Errorf("the log is %q, want a warning: %v", log.String(), warns)
		}
	}
}
