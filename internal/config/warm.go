package config

import (
	"fmt"
	"strconv"
	"time"
)

// Source is the server whose items a cold start copies.
type Source struct {
	Address *Address      // nil if there is none
	Delay   time.Duration // in which clients can come over
	Rate    int64         // bytes a second; 0 is unlimited
	// Login is a file whose first name:password line is given if the source asks.
	Login string

	TLS            bool
	CA, ServerName string
	isTLSGiven     bool
}

// readSource takes the source to be set up as this server is, which is to replace it.
func (cfg *Config) readSource(top section) {
	s := &cfg.Source
	if text, ok := top.scalar("warm_from"); ok && isNone(text) {
		s.Address = nil
	} else if ok {
		address, err := parseBareAddress(text, defaultPort)
		if s.Address = &address; err != nil || isOn(text) || address.Path == "" && (address.Host == "" || address.Port == 0) {
			top.fail("warm_from", "%q is not an address; write host:port, such as 10.0.0.1:%d, or off", text, defaultPort)
		}
	}
	if s.Address == nil {
		top.when(false).note("warm_from", "off")
	} else {
		top.note("warm_from", strconv.Quote(s.Address.String()))
	}

	warm := top.needs(s.Address != nil, "there is no warm_from").child("warm")
	warm.duration("delay", &s.Delay, 0, 100_000*time.Hour)
	warm.rate("rate", &s.Rate, 1000, "100MB/s")
	warm.path("login", &s.Login)
	if text, ok := warm.scalar("tls"); ok && fold(text) != "auto" {
		s.isTLSGiven = true
	}
	if s.isTLSGiven {
		warm.boolean("tls", &s.TLS)
	} else {
		s.TLS = cfg.TLS.Cert != "" && s.Address != nil && s.Address.Path == ""
		warm.note("tls", fmt.Sprint("auto # ", s.TLS))
	}
	warm = warm.needs(s.TLS, "the source is not reached over TLS; see warm.tls")
	warm.path("ca", &s.CA)
	warm.text("server_name", &s.ServerName)
}
