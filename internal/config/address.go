package config

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
)

const (
	defaultPort = 11211
	// maxSocketPath is what fits a sockaddr_un on every system.
	maxSocketPath = 103
)

// An Address is somewhere to listen: a Unix socket if it has a Path.
type Address struct {
	Host string // empty for all interfaces
	Port int
	Path string
}

func (a Address) String() string {
	if a.Path != "" {
		return "unix:" + a.Path
	}
	return net.JoinHostPort(a.Host, strconv.Itoa(a.Port))
}

// parseAddress reads host:port, unix:PATH, or a host that takes the given port.
func parseAddress(text string, port int) (Address, error) {
	text = strings.TrimSpace(text)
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
