package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
)

// A listener is one bound socket.
type listener struct {
	address config.Address // with an IP and a port that are final
	cfg     *config.Config
	socket  net.Listener // nil once closed, and for UDP
	packets net.PacketConn
	fd      int // it only names the listener in stats
}

// listen binds every address, and every IP of a host name.
func listen(cfg *config.Config) (listeners []*listener, err error) {
	for _, address := range cfg.Listen {
		resolved, err := resolve("listen", address)
		if err != nil {
			return listeners, err
		}
		bound := false
		for _, a := range resolved {
			l := &listener{address: a, cfg: cfg}
			if slices.ContainsFunc(listeners, func(other *listener) bool { return other.address == a }) {
				bound = true
			} else if err = l.bind(); err == nil {
				listeners, bound = append(listeners, l), true
			} else if !errors.Is(err, unix.EADDRNOTAVAIL) && !errors.Is(err, unix.EAFNOSUPPORT) {
				return listeners, explainListen("listen", a, err)
			}
		}
		// A name may have an IP that this machine lacks, such as ::1 without IPv6.
		if !bound {
			return listeners, explainListen("listen", address, err)
		}
	}
	return listeners, nil
}

func resolve(key string, address config.Address) ([]config.Address, error) {
	if address.Host == "" {
		return []config.Address{address}, nil
	}
	hosts, err := net.DefaultResolver.LookupHost(context.Background(), address.Host)
	if err != nil {
		return nil, fmt.Errorf("%s: cannot resolve %s; give a name or an IP of this machine", key, address.Host)
	}
	resolved := make([]config.Address, len(hosts))
	for i, host := range hosts {
		resolved[i] = address
		resolved[i].Host = host
	}
	return resolved, nil
}

func explainListen(key string, address config.Address, err error) error {
	cure := "choose an address of this machine"
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("%s: %s is already in use; stop what is listening there, or choose another address", key, address)
	case address.Path != "":
		cure = "choose a new file in a folder that this user may write to"
	case errors.Is(err, unix.EACCES):
		cure = "choose a port above 1023"
	}
	if detail := new(net.OpError); errors.As(err, &detail) {
		err = detail.Err
	}
	return fmt.Errorf("%s: %s: %w; %s", key, address, err, cure)
}

// target returns the listener's address in the terms of package net.
func (l *listener) target() (network, address string) {
	network = "tcp"
	if l.address.UDP {
		network = "udp"
	}
	address = net.JoinHostPort(l.address.Host, strconv.Itoa(l.address.Port))
	switch ip, err := netip.ParseAddr(l.address.Host); {
	case l.address.Path != "":
		return "unix", l.address.Path
	case err != nil:
		return network, address
	case ip.Unmap().Is4():
		return network + "4", address
	default:
		return network + "6", address
	}
}

func (l *listener) bind() (err error) {
	if l.address.Path != "" {
		if err := removeStaleSocket(l.address.Path); err != nil {
			return err
		}
	}
	var lc net.ListenConfig
	lc.SetMultipathTCP(false) // Go's default, which would differ from memcached
	network, address := l.target()
	if l.address.UDP {
		if l.packets, err = lc.ListenPacket(context.Background(), network, address); err != nil {
			return err
		}
		local, _ := l.packets.LocalAddr().(*net.UDPAddr)
		l.address.Port = local.Port
		return withDescriptor(l.packets, func(fd int) error {
			l.fd = fd
			return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, datagramBacklog)
		})
	}
	if l.socket, err = lc.Listen(context.Background(), network, address); err != nil {
		return err
	}
	if tcp, ok := l.socket.Addr().(*net.TCPAddr); ok {
		l.address.Port = tcp.Port
	}
	err = withDescriptor(l.socket, func(fd int) error {
		l.fd = fd
		return unix.Listen(fd, l.cfg.Backlog) // a second call only changes the backlog
	})
	if err := errors.Join(err, l.protect()); err != nil {
		return errors.Join(err, l.close())
	}
	return nil
}

// withDescriptor lends out the descriptor of a socket from package net.
func withDescriptor(socket any, use func(fd int) error) error {
	conn, _ := socket.(syscall.Conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = use(int(fd)) })
	return errors.Join(err, failure)
}

func (l *listener) protect() error {
	if l.address.Path == "" {
		return nil
	}
	return os.Chmod(l.address.Path, l.cfg.SocketMode)
}

// removeStaleSocket removes a socket that a dead server left, and nothing else.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // binding gives the better error
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("the path exists and is not a socket")
	}
	if conn, err := new(net.Dialer).DialContext(context.Background(), "unix", path); err == nil {
		_ = conn.Close()
		return unix.EADDRINUSE
	}
	return os.Remove(path)
}

func (l *listener) close() error {
	var err error
	if l.socket != nil {
		err = l.socket.Close()
	} else if l.packets != nil {
		err = l.packets.Close()
	}
	l.socket, l.packets = nil, nil
	return err
}
