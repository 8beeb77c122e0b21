package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

// A room is what every server of a comparison is given.
type room struct {
	megabytes       int
	keys, valueSize int
	fill            int // keys to store
	unix            bool
	certificate     string // if not empty, there is a port for TLS too
}

// A contender is a way to start a server.
type contender struct {
	name  string
	start func(room) (*subject, error)
}

// peers returns memcached, which is the baseline, and Pogocache if it is wanted, as far
// as their paths were given.
func (l *lab) peers(pogocache bool) (peers []contender) {
	if l.memcached != "" {
		peers = append(peers, l.memcachedWith("memcached"))
	}
	if l.pogocache != "" && pogocache {
		peers = append(peers, contender{"Pogocache", l.startPogocache})
	}
	return peers
}

// memcachedWith takes further flags, in which $DIR stands for a new folder.
func (l *lab) memcachedWith(name string, flags ...string) contender {
	return contender{name, func(r room) (*subject, error) {
		return l.startPeer(r, l.memcached, append([]string{"-m", fmt.Sprint(r.megabytes)}, flags...))
	}}
}

// nhcdWith takes the engine, and the tiers below DRAM.
func (l *lab) nhcdWith(name, engine, lower string) contender {
	return contender{name, func(r room) (*subject, error) {
		return l.startPeer(r, l.nhcd, []string{"--config", "$DIR/config.yaml"},
			fmt.Sprintf("engine: %s\ntiers:\n- {kind: dram, size: %dMiB}\n%s", engine, r.megabytes, lower))
	}}
}

// contained is the same server with io_uring denied.
func (c contender) contained() contender {
	return contender{c.name + ", io_uring denied", func(r room) (s *subject, err error) {
		err = launch.WithoutIOUring(func() error {
			s, err = c.start(r)
			return err
		})
		return s, err
	}}
}

// onEachEngine returns nhcd as it runs on its own, in a container, and on evio.
func (l *lab) onEachEngine() []contender {
	return []contender{l.nhcdWith("nhcd", l.engine, ""), l.nhcdWith("nhcd", "auto", "").contained(), l.nhcdWith("nhcd, evio", "evio", "")}
}

func (l *lab) newSubject(r room) (*subject, error) {
	folder, err := os.MkdirTemp(l.folder, "")
	return &subject{lab: l, keys: load.NewKeys(r.keys, r.valueSize), folder: folder}, err
}

// startPeer starts a program that takes memcached's flags.
func (l *lab) startPeer(r room, program string, flags []string, yaml ...string) (*subject, error) {
	s, err := l.newSubject(r)
	if err != nil {
		return nil, err
	}
	for _, text := range yaml {
		if err := s.writeConfig(text); err != nil {
			return nil, err
		}
	}
	args := []string{"-c", "2048"}
	for _, flag := range flags {
		args = append(args, strings.ReplaceAll(flag, "$DIR", s.folder))
	}
	if r.unix {
		args = append(args, "-s", filepath.Join(s.folder, "socket"))
	}
	if r.certificate != "" {
		port, err := launch.FreePort(l.ctx)
		if err != nil {
			return nil, err
		}
		s.tlsAddress = fmt.Sprint("127.0.0.1:", port)
		args = append(args, "-Z", "-o", "ssl_chain_cert="+r.certificate+",ssl_key="+r.certificate, "-l", s.tlsAddress)
	}
	return s, s.launch(program, args...)
}

func (l *lab) startPogocache(r room) (*subject, error) {
	s, err := l.newSubject(r)
	if err != nil {
		return nil, err
	}
	port, err := launch.FreePort(l.ctx)
	if err != nil {
		return nil, err
	}
	s.Server, err = launch.StartAt(l.ctx, fmt.Sprint("127.0.0.1:", port), l.pogocache, l.serverCPUs, "-h", "127.0.0.1", "-p", fmt.Sprint(port),
		"--threads", fmt.Sprint(l.threads), "--maxmemory", fmt.Sprint(r.megabytes<<20), "--maxconns", "2048")
	if err == nil {
		l.track(s)
	}
	return s, err
}

// enter starts and fills the contenders, one after another.
func (l *lab) enter(contenders []contender, r room) (subjects []*subject, err error) {
	for _, c := range contenders {
		s, err := c.start(r)
		if err != nil {
			return nil, err
		}
		s.name, subjects = c.name, append(subjects, s)
		if err := s.fill(r.fill); err != nil {
			return nil, err
		}
	}
	return subjects, nil
}

// newCertificate returns the file of one and its key.
func (l *lab) newCertificate() (string, error) {
	path := filepath.Join(l.folder, "server.pem")
	_, err := launch.WriteCertificate(path, "bench")
	return path, err
}
