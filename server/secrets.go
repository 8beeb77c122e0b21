package server

import (
	"errors"
	"fmt"
	"os"

	"nhcd/internal/auth"
	"nhcd/internal/certs"
)

func (s *Server) loadSecrets() (err error) {
	if s.cfg.TLS.Cert != "" {
		if s.certificates, err = certs.Load(s.cfg.TLS); err != nil {
			return err
		}
	}
	if path := s.cfg.Auth.File; path != "" {
		if s.service.TextUsers, err = auth.Load(path, ""); err != nil {
			return fmt.Errorf("auth.file (-Y): %w", err)
		}
	}
	if path := s.cfg.Auth.SASLFile; path != "" {
		realm, _ := os.Hostname() // without one, names are taken as they stand
		if s.service.SASLUsers, err = auth.Load(path, realm); err != nil {
			return fmt.Errorf("auth.sasl_file (-S): %w", err)
		}
	}
	return nil
}

// ReloadSecrets reads the certificates and the lists of users again. Whatever cannot
// be read stays as it was, and so do the connections that are open.
func (s *Server) ReloadSecrets() (err error) {
	if s.certificates != nil {
		err = s.certificates.Reload()
	}
	for _, users := range []*auth.Users{s.service.TextUsers, s.service.SASLUsers} {
		if users != nil {
			err = errors.Join(err, users.Reload())
		}
	}
	return err
}

func (h host) RefreshCertificates() error {
	if h.certificates == nil {
		return errors.New("TLS is off")
	}
	return h.certificates.Reload()
}
