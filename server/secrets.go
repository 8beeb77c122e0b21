package server

import (
	"errors"
	"fmt"
	"os"

	"nhcd/internal/auth"
	"nhcd/internal/certs"
	"nhcd/internal/config"
)

// secrets are nil as far as they are not configured.
type secrets struct {
	certificates         *certs.Store
	textUsers, saslUsers *auth.Users
}

func loadSecrets(cfg *config.Config) (s secrets, err error) {
	if cfg.TLS.Cert != "" {
		if s.certificates, err = certs.Load(cfg.TLS); err != nil {
			return s, err
		}
	}
	if path := cfg.Auth.File; path != "" {
		if s.textUsers, err = auth.Load(path, ""); err != nil {
			return s, fmt.Errorf("auth.file (-Y): %w", err)
		}
	}
	if path := cfg.Auth.SASLFile; path != "" {
		realm, _ := os.Hostname() // without one, names are taken as they stand
		if s.saslUsers, err = auth.Load(path, realm); err != nil {
			return s, fmt.Errorf("auth.sasl_file (-S): %w", err)
		}
	}
	return s, nil
}

// replace takes secrets of the same kinds.
func (s secrets) replace(fresh secrets) {
	if s.certificates != nil {
		s.certificates.Replace(fresh.certificates)
	}
	if s.textUsers != nil {
		s.textUsers.Replace(fresh.textUsers)
	}
	if s.saslUsers != nil {
		s.saslUsers.Replace(fresh.saslUsers)
	}
}

func (h host) RefreshCertificates() error {
	if h.certificates == nil {
		return errors.New("TLS is off")
	}
	fresh, err := certs.Load(h.certificates.Settings())
	if err == nil {
		h.certificates.Replace(fresh)
	}
	return err
}
