package server

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"nhcd/internal/config"
)

// Reload takes the NHC and TLS settings of a newer configuration, and reads the certificates
// and the lists of users again. Open connections go on as they are. After an error nothing has
// changed. Calls must not overlap.
func (s *Server) Reload(newer *config.Config) error {
	if !slices.EqualFunc(s.cfg.Tiers, newer.Tiers, func(a, b config.Tier) bool { return a.Name == b.Name }) {
		return errors.New("tiers: the list has changed; restart to apply that")
	}
	applied := *s.cfg
	applied.NHC, applied.Tiers = newer.NHC, slices.Clone(s.cfg.Tiers)
	for t := range applied.Tiers {
		applied.Tiers[t].NHC = newer.Tiers[t].NHC
	}
	if s.certificates != nil {
		// What each listener asks of its clients was settled when it was bound.
		if old := s.certificates.Settings(); newer.TLS.Cert == "" || newer.TLS.Verify != old.Verify || newer.TLS.CA == "" && old.CA != "" {
			return errors.New("tls: verify has changed, or cert or ca is gone; restart to apply that")
		}
		applied.TLS = newer.TLS
	}
	fresh, err := loadSecrets(&applied)
	if err != nil {
		return err
	}

	s.replace(fresh)
	s.cache.Reschedule(applied.Tiers)
	slog.Info("reloaded the NHC settings, certificates and users")
	running, waiting := applied.Values(), newer.Values()
	maps.DeleteFunc(waiting, func(key, value string) bool { return running[key] == value })
	if len(waiting) > 0 {
		slog.Warn("some changes take a restart", "keys", strings.Join(slices.Sorted(maps.Keys(waiting)), " "))
	}
	return nil
}
