// Package certs turns the TLS settings into configurations for crypto/tls, and
// replaces them when the files have changed.
package certs

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"nhcd/internal/config"
)

// A Store is safe for concurrent use.
type Store struct{ current atomic.Pointer[generation] }

// A generation is one reading of the files. Each configuration in it has its own keys
// for session tickets, so a session resumes only under the rules that it began under.
type generation struct {
	settings config.TLS
	configs  map[config.Verify]*tls.Config
	loaded   time.Time
}

// Config returns the configuration for a new connection.
func (s *Store) Config(verify config.Verify) *tls.Config { return s.current.Load().configs[verify] }

// Settings returns what the files were read by.
func (s *Store) Settings() config.TLS { return s.current.Load().settings }

// Age returns the time since the files were read.
func (s *Store) Age() time.Duration { return time.Since(s.current.Load().loaded) }

// Replace takes what another store has read, for connections to come.
func (s *Store) Replace(fresh *Store) { s.current.Store(fresh.current.Load()) }

// Load reads the files that the settings name.
func Load(settings config.TLS) (*Store, error) {
	pair, err := loadPair(settings)
	if err != nil {
		return nil, err
	}
	authorities, err := loadAuthorities(settings)
	if err != nil {
		return nil, err
	}
	suites, err := chooseSuites(settings.Ciphers)
	if err != nil {
		return nil, err
	}
	if unused := unusedTerms(settings.Ciphers); unused != nil {
		slog.Warn("tls.ciphers has terms that match no suite of nhcd, and have no effect", "terms", strings.Join(unused, ":"))
	}
	minVersion := map[config.TLSVersion]uint16{
		config.TLS10: tls.VersionTLS10, config.TLS11: tls.VersionTLS11, config.TLS12: tls.VersionTLS12, config.TLS13: tls.VersionTLS13,
	}[settings.MinVersion]

	next := &generation{settings, make(map[config.Verify]*tls.Config), time.Now()}
	for verify, clientAuth := range map[config.Verify]tls.ClientAuthType{
		config.VerifyNone: tls.NoClientCert, config.VerifyRequest: tls.VerifyClientCertIfGiven, config.VerifyRequire: tls.RequireAndVerifyClientCert,
	} {
		next.configs[verify] = &tls.Config{
			Certificates: []tls.Certificate{pair}, ClientCAs: authorities, ClientAuth: clientAuth,
			MinVersion: minVersion, CipherSuites: suites, SessionTicketsDisabled: !settings.SessionCache,
			DynamicRecordSizingDisabled: true, // small records help browsers, and cost a cache system calls
		}
	}
	s := new(Store)
	s.current.Store(next)
	return s, nil
}

func loadPair(settings config.TLS) (tls.Certificate, error) {
	chain, err := os.ReadFile(settings.Cert)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("tls.cert: %w; name a PEM file that this user may read", err)
	}
	keyPath := cmp.Or(settings.Key, settings.Cert)
	key, err := os.ReadFile(keyPath)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("tls.key: %w; name a PEM or DER file that this user may read", err)
	}
	if !bytes.Contains(key, []byte("-----BEGIN")) {
		key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return pair, fmt.Errorf("tls.cert: %s and %s are not a certificate and its key (%w); name a pair that belongs together",
			settings.Cert, keyPath, err)
	}
	return pair, nil
}

// loadAuthorities never returns a nil pool, which would stand for the system's.
func loadAuthorities(settings config.TLS) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if settings.CA == "" {
		return pool, nil
	}
	text, err := addAuthorities(pool, "tls.ca", settings.CA)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, []byte("-----BEGIN X509 CRL-----")) {
		slog.Warn("tls.ca has a revocation list, which nhcd ignores: revoked clients are let in", "file", settings.CA)
	}
	return pool, nil
}

// addAuthorities returns the text of the file that a setting names.
func addAuthorities(pool *x509.CertPool, setting, path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; name a PEM file that this user may read", setting, err)
	}
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s: %s holds no certificate; name a PEM file", setting, path)
	}
	return text, nil
}
