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
	"os"
	"sync/atomic"
	"time"

	"nhcd/internal/config"
)

// A Store is safe for concurrent use.
type Store struct {
	settings config.TLS
	current  atomic.Pointer[generation]
}

// A generation is one reading of the files. Each configuration in it has its own keys
// for session tickets, so a session resumes only under the rules that it began under.
type generation struct {
	configs map[config.Verify]*tls.Config
	loaded  time.Time
}

// Load reads the files that the settings name.
func Load(settings config.TLS) (*Store, error) {
	s := &Store{settings: settings}
	return s, s.Reload()
}

// Config returns the configuration for a new connection.
func (s *Store) Config(verify config.Verify) *tls.Config { return s.current.Load().configs[verify] }

// Age returns the time since the files were read.
func (s *Store) Age() time.Duration { return time.Since(s.current.Load().loaded) }

// Reload reads the files again, for connections to come. After an error nothing
// has changed.
func (s *Store) Reload() error {
	pair, err := s.loadPair()
	if err != nil {
		return err
	}
	authorities, err := s.loadAuthorities()
	if err != nil {
		return err
	}
	suites, err := chooseSuites(s.settings.Ciphers)
	if err != nil {
		return err
	}
	minVersion := map[config.TLSVersion]uint16{
		config.TLS10: tls.VersionTLS10, config.TLS11: tls.VersionTLS11, config.TLS12: tls.VersionTLS12, config.TLS13: tls.VersionTLS13,
	}[s.settings.MinVersion]

	next := &generation{make(map[config.Verify]*tls.Config), time.Now()}
	for verify, clientAuth := range map[config.Verify]tls.ClientAuthType{
		config.VerifyNone: tls.NoClientCert, config.VerifyRequest: tls.VerifyClientCertIfGiven, config.VerifyRequire: tls.RequireAndVerifyClientCert,
	} {
		next.configs[verify] = &tls.Config{
			Certificates: []tls.Certificate{pair}, ClientCAs: authorities, ClientAuth: clientAuth,
			MinVersion: minVersion, CipherSuites: suites, SessionTicketsDisabled: !s.settings.SessionCache,
			DynamicRecordSizingDisabled: true, // small records help browsers, and cost a cache system calls
		}
	}
	s.current.Store(next)
	return nil
}

func (s *Store) loadPair() (tls.Certificate, error) {
	chain, err := os.ReadFile(s.settings.Cert)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("tls.cert: %w; name a PEM file that this user may read", err)
	}
	keyPath := cmp.Or(s.settings.Key, s.settings.Cert)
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
			s.settings.Cert, keyPath, err)
	}
	return pair, nil
}

// loadAuthorities never returns a nil pool, which would stand for the system's.
func (s *Store) loadAuthorities() (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if s.settings.CA == "" {
		return pool, nil
	}
	text, err := os.ReadFile(s.settings.CA)
	if err != nil {
		return nil, fmt.Errorf("tls.ca: %w; name a PEM file that this user may read", err)
	}
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("tls.ca: %s holds no certificate; name a PEM file", s.settings.CA)
	}
	return pool, nil
}
