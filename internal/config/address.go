package config

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	defaultPort      = 11211
	defaultAdminPort = 11280
	maxSocketPath    = len(unix.RawSockaddrUnix{}.Path) - 1
)

// An Address is somewhere to listen: a Unix socket if it has a Path.
type Address struct {
	Host string // empty for all interfaces
	Port int
	Path string
	UDP  bool

	Protocol Protocol
	Verify   Verify // empty if the listener has no TLS
	security string // the prefix that decides that, if it had one
}

func (a Address) String() string {
	switch hostPort := net.JoinHostPort(a.Host, strconv.Itoa(a.Port)); {
	case a.Path != "":
		return "unix:" + a.Path
	case a.UDP:
		return "udp:" + hostPort
	default:
		return hostPort
	}
}

// withPrefixes returns the address as a file would give it, beside a protocol key.
func (a Address) withPrefixes(usual Protocol) (text string) {
	if a.security != "" {
		text = a.security + ":"
	}
	if a.Protocol != "" && a.Protocol != usual {
		text += "proto[" + strings.Replace(string(a.Protocol), string(AnyProtocol), "negotiating", 1) + "]:"
	}
	return text + a.String()
}

// isTCP reports whether the address is neither UDP nor a Unix socket.
func (a Address) isTCP() bool { return a.Path == "" && !a.UDP }

// collides reports whether two TCP addresses could not both be bound, going by their text.
func (a Address) collides(b Address) bool {
	isAny := func(host string) bool { return host == "" || host == "0.0.0.0" }
	return b.isTCP() && a.Port == b.Port && (a.Host == b.Host || isAny(a.Host) || isAny(b.Host))
}

// prefixes are memcached's, in its order, and then ours. A tag serves only its proxy.
var prefixes = regexp.MustCompile(`^(?:(notls|btls|mtls):)?(?:proto\[(\w*)\]:)?(?:tag[\[_][^:]*[\]_]:)?(udp:)?`)

// parseAddress reads an address that may have prefixes.
func parseAddress(text string, port int) (Address, error) {
	text = strings.TrimSpace(text)
	found := prefixes.FindStringSubmatch(text)
	a, err := parseBareAddress(text[len(found[0]):], port)
	a.security, a.Protocol, a.UDP = found[1], Protocol(found[2]), found[3] != ""
	switch {
	case err != nil:
	case a.Protocol == "negotiating":
		a.Protocol = AnyProtocol
	case a.Protocol != "" && a.Protocol != ASCII && a.Protocol != Binary:
		err = fmt.Errorf("%q names no protocol of nhcd; choose from ascii, binary, negotiating", text)
	case a.UDP && a.Path != "":
		err = fmt.Errorf("%q is not an address; write udp:host:port or unix:PATH", text)
	}
	return a, err
}

// parseBareAddress reads host:port, unix:PATH, or a host that takes the given port.
func parseBareAddress(text string, port int) (Address, error) {
	if path, ok := strings.CutPrefix(text, "unix:"); ok {
		if path == "" || len(path) > maxSocketPath {
			return Address{}, fmt.Errorf("%q is no socket path; give one of 1 to %d bytes", path, maxSocketPath)
		}
		return Address{Path: path}, nil
	}
	host, portText, err := net.SplitHostPort(text)
	if err == nil {
		port, err = parsePort(portText)
	} else if host = strings.Trim(text, "[]"); net.ParseIP(host) != nil || isHostName(host) {
		err = nil
	}
	if err != nil {
		return Address{}, fmt.Errorf("%q is not an address; write host:port or unix:PATH, such as 127.0.0.1:%d", text, defaultPort)
	}
	if host == "*" {
		host = ""
	}
	return Address{Host: host, Port: port}, nil
}

// isHostName rules out a bare port number, which a resolver would take for an IP.
func isHostName(text string) bool {
	return !strings.ContainsAny(text, ": /") && strings.Trim(text, "0123456789") != ""
}

func parsePort(text string) (int, error) {
	port, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	if err != nil {
		return 0, errors.New(strconv.Quote(text) + " is not a port; give a number up to 65535")
	}
	return int(port), nil
}
