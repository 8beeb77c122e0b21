package server

import (
	"context"
	"log/slog"
	"net"

	"nhcd/internal/stats"
	"nhcd/server/internal/admin"
)

// startAdmin comes before the cache opens, so that /healthz can say that it is recovering.
func (s *Server) startAdmin() error {
	if s.cfg.Admin == nil {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", s.cfg.Admin.String())
	if err != nil {
		return explainListen("admin", *s.cfg.Admin, err)
	}
	s.adminAddress, _ = listener.Addr().(*net.TCPAddr)
	s.admin = admin.Start(listener, s.cfg.Pprof)
	return nil
}

func (s *Server) announceAdmin() {
	if s.admin == nil {
		return
	}
	s.admin.Ready(s.snapshot)
	slog.Info("admin is listening", "page", "http://"+s.adminAddress.String()+"/", "pprof", s.cfg.Pprof)
	if !s.adminAddress.IP.IsLoopback() {
		slog.Warn("admin asks for no login, and other machines can reach it; it shows figures, and no keys or values")
	}
}

func (s *Server) snapshot() stats.Snapshot {
	snapshot := stats.Snapshot{Tiers: s.cache.TierStats(), Recovered: s.cache.Recovered(), Curves: s.cache.Curves()}
	_, snapshot.HottestShare = s.cache.HotKeys()
	s.generalStats(&snapshot.Server)
	return snapshot
}
