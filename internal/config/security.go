package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

func (cfg *Config) readSecurity(top section) {
	auth := top.child("auth")
	auth.file("file", &cfg.Auth.File)
	auth.file("sasl_file", &cfg.Auth.SASLFile)

	tls := top.child("tls")
	tls.file("cert", &cfg.TLS.Cert)
	tls = tls.needs(cfg.TLS.Cert != "", "TLS is off without tls.cert")
	tls.path("key", &cfg.TLS.Key)
	verifies := slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Verify == VerifyRequest || a.Verify == VerifyRequire })
	tls.needs(verifies, "no listener checks clients' certificates; see tls.verify").path("ca", &cfg.TLS.CA)
	followed := slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Verify == cfg.TLS.Verify })
	choose(tls.needs(followed, "every listener's prefix overrides it"), "verify", &cfg.TLS.Verify, VerifyNone, VerifyRequest, VerifyRequire)
	choose(tls, "min_version", &cfg.TLS.MinVersion, TLS10, TLS11, TLS12, TLS13)
	tls.needs(cfg.TLS.MinVersion != TLS13, "it chooses suites below TLS 1.3, which tls.min_version rules out").text("ciphers", &cfg.TLS.Ciphers)
	tls.boolean("session_cache", &cfg.TLS.SessionCache)
}

// file reads a path whose absence turns a protection off.
func (s section) file(key string, dst *string) {
	if text, ok := s.scalar(key); ok && text == "" {
		s.fail(key, "is empty; name a file, or leave it out")
	}
	s.path(key, dst)
}

// secureListeners settles what each listener speaks. It refuses whatever would leave
// a way around a protection that was asked for.
func (cfg *Config) secureListeners() error {
	if cfg.TLS.Cert == "" && cfg.TLS != defaults().TLS {
		return errors.New("tls.cert: missing, though other TLS settings are given; name the certificate file")
	}
	encrypted := false
	for i := range cfg.Listen {
		a := &cfg.Listen[i]
		if err := cmp.Or(cfg.chooseProtocol(a), cfg.chooseTLS(a)); err != nil {
			return fmt.Errorf("listen: %s %w", a, err)
		}
		encrypted = encrypted || a.Verify != ""
	}
	if cfg.TLS.Cert != "" && !encrypted {
		return errors.New("tls: no listener would use it; listen on a TCP port, or turn TLS off")
	}
	if cfg.TLS.CA == "" && slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Verify == VerifyRequest }) {
		cfg.warn("tls.verify is request without tls.ca, so clients that show a certificate are refused, and all others are let in")
	}
	return nil
}

func (cfg *Config) chooseProtocol(a *Address) error {
	a.Protocol = cmp.Or(a.Protocol, cfg.Protocol)
	switch text, sasl := cfg.Auth.File != "", cfg.Auth.SASLFile != ""; {
	case a.UDP && cfg.Auth.required():
		return errors.New("cannot authenticate its clients; turn UDP off")
	case text && !sasl && a.Protocol == Binary:
		return errors.New("is binary, which auth.file (-Y) does not protect; choose ascii, or add auth.sasl_file (-S)")
	case sasl && !text && a.Protocol == ASCII:
		return errors.New("is ascii, which auth.sasl_file (-S) does not protect; choose binary, or add auth.file (-Y)")
	case text && !sasl:
		a.Protocol = ASCII
	case sasl && !text:
		a.Protocol = Binary
	}
	return nil
}

func (cfg *Config) chooseTLS(a *Address) error {
	switch {
	case a.security == "notls":
		return nil
	case a.security != "" && (cfg.TLS.Cert == "" || a.UDP):
		return fmt.Errorf("has the prefix %s, which needs TLS and no UDP; give tls.cert (-Z), or remove it", a.security)
	case a.security == "btls":
		a.Verify = VerifyNone
	case a.security == "mtls":
		a.Verify = VerifyRequire
	case a.UDP && cfg.TLS.Verify == VerifyRequire:
		return errors.New("would let in clients without a certificate; turn UDP off")
	case a.isTCP() && cfg.TLS.Cert != "":
		a.Verify = cfg.TLS.Verify
	}
	if a.Verify == VerifyRequire && cfg.TLS.CA == "" {
		return errors.New("is to verify clients; name their authority in tls.ca (ssl_ca_cert)")
	}
	return nil
}
