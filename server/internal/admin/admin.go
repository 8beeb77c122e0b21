// Package admin is the read-only HTTP listener: metrics, health, and the live page.
//
// It starts before the cache has recovered and ends after the cache has closed, so that it
// can say so. Package server gives it a source of stats for the time in between, and it
// knows nothing else of the cache. Server.mu is held while the source is called.
package admin

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/stats"
)

// MaxConnections keeps the listener from taking the descriptors that clients need.
const MaxConnections = 32

//go:embed page
var embedded embed.FS

// A Server is safe for concurrent use.
type Server struct {
	http    http.Server
	history history
	closing chan struct{}
	running sync.WaitGroup
	phase   atomic.Value

	mu     sync.RWMutex
	source func() stats.Snapshot // nil unless the phase is ready
}

type phase string

const (
	recovering phase = "recovering"
	ready      phase = "ready"
	stopping   phase = "stopping"
)

// Start serves on a listener, which it closes in the end.
func Start(listener net.Listener, withPprof bool) *Server {
	s := &Server{closing: make(chan struct{})}
	s.phase.Store(recovering)
	s.http = http.Server{
		Handler: s.routes(withPprof), ConnState: new(crowd).track,
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	s.running.Go(func() { _ = s.http.Serve(listener) }) // ends only when it is closed
	s.running.Go(s.record)
	return s
}

func (s *Server) routes(withPprof bool) http.Handler {
	page, _ := fs.Sub(embedded, "page") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", http.FileServerFS(page))
	mux.Handle("GET /page/{file}", http.FileServerFS(embedded))
	mux.HandleFunc("GET /page/status.json", s.serveStatus)
	mux.HandleFunc("GET /healthz", s.serveHealth)
	mux.Handle("GET /metrics", s.metricsHandler())
	if withPprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/cmdline", pprof.Cmdline)
		mux.HandleFunc("GET /debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// Ready says that clients are being served, and where the stats come from.
func (s *Server) Ready(source func() stats.Snapshot) { s.enter(ready, source) }

// Stopping says that they no longer are. The source is not called after it returns.
func (s *Server) Stopping() { s.enter(stopping, nil) }

func (s *Server) enter(p phase, source func() stats.Snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.source = source
	s.phase.Store(p)
}

// Close ends every connection.
func (s *Server) Close() error {
	close(s.closing)
	defer s.running.Wait()
	return s.http.Close()
}

func (s *Server) snapshot() (stats.Snapshot, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.source == nil {
		return stats.Snapshot{}, false
	}
	return s.source(), true
}

// serveHealth is ready while a tier is out too, as the others go on serving.
func (s *Server) serveHealth(w http.ResponseWriter, _ *http.Request) {
	p := s.phase.Load()
	if p != ready {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = fmt.Fprintln(w, p) // fails if the client has gone
}

func (s *Server) record() {
	ticker := time.NewTicker(samplePeriod)
	defer ticker.Stop()
	for {
		if snapshot, ok := s.snapshot(); ok {
			s.history.add(time.Now(), snapshot)
		}
		select {
		case <-s.closing:
			return
		case <-ticker.C:
		}
	}
}

func (s *Server) serveStatus(w http.ResponseWriter, _ *http.Request) {
	p, _ := s.phase.Load().(phase)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(s.history.status(p)) // fails if the client has gone
}
