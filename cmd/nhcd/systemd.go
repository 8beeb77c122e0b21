package main

import (
	"log/slog"
	"net"
	"os"
)

// tellSystemd sends a line of the sd_notify protocol, if a service manager is listening.
func tellSystemd(state string) {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: path})
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte(state))
	}
	if err != nil {
		slog.Warn("cannot notify the service manager", "error", err)
	}
}
