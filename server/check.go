package server

import (
	"path/filepath"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
	"nhcd/nhc"
)

// Check returns the error that Start would, as far as that shows without binding or writing.
func Check(cfg *config.Config) error {
	if _, err := loadSecrets(cfg); err != nil {
		return err
	}
	reserveDescriptors(cfg.MaxConnections, cfg.Threads)
	for _, address := range cfg.Listen {
		if err := checkAddress("listen", address); err != nil {
			return err
		}
	}
	if cfg.Admin != nil {
		if err := checkAddress("admin", *cfg.Admin); err != nil {
			return err
		}
	}
	return nhc.Check(cfg)
}

func checkAddress(key string, address config.Address) error {
	if address.Path == "" {
		_, err := resolve(key, address)
		return err
	}
	if err := unix.Access(filepath.Dir(address.Path), unix.W_OK|unix.X_OK); err != nil {
		return explainListen(key, address, err)
	}
	return nil
}
