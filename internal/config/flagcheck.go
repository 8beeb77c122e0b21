package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

var (
	leadingFlag = regexp.MustCompile(`^--?[A-Za-z]`)
	innerFlag   = regexp.MustCompile(`\s--?[A-Za-z]`)
	// protectingFlag matches those that limit who can connect, or what clients can do.
	protectingFlag = regexp.MustCompile(`\s(-[A-Za-z]*[SYZFXWMBulsa]|--(disable|enable-s|auth|user|listen\b|unix|protocol|config))|ssl_|drop_priv`)
)

// checkArguments refuses what an unset variable in a script makes of a command line: an empty
// argument, or a flag that takes the next one for its argument.
func (o *overlay) checkArguments() error {
	for _, known := range flagTable {
		mayHaveSpaces := known.argument == "file" || known.argument == "options"
		for _, argument := range o.given[known.long] {
			if !leadingFlag.MatchString(argument) && (mayHaveSpaces || !innerFlag.MatchString(argument)) {
				continue
			}
			if protectingFlag.MatchString(" " + argument) {
				return fmt.Errorf("%s: its argument %q has another flag in it, which would be lost; give each flag its own value", known.name(), argument)
			}
			o.cfg.warn("%s: its argument %q has another flag in it, which is lost", known.name(), argument)
		}
	}
	switch {
	case o.has("user") && o.last("user") == "" && os.Geteuid() == 0:
		return errors.New("-u: is empty, so root would stay root; name a user, or leave it out")
	case o.has("listen") && len(split(o.given["listen"], ",;")) == 0:
		return errors.New("-l: is empty, so it would not limit who can connect; name an address, or leave it out")
	}
	return nil
}

// warnOfUnusedFlags names each flag that does less than it says.
func (o *overlay) warnOfUnusedFlags() {
	cfg := o.cfg
	for _, known := range flagTable {
		switch all := o.given[known.long]; {
		case known.argument == "file" && len(slices.Compact(slices.Clone(all))) > 1:
			cfg.warn("%s is given more than once, and only the last counts: %s", known.name(), o.last(known.long))
		case known.help != "" && slices.Contains(all, ""):
			cfg.warn("%s is empty, so it sets nothing", known.name())
		}
	}
	if delimiter := o.last("prefix-delimiter"); len(delimiter) > 1 {
		cfg.warn("-D takes one byte, so only the first of %q counts", delimiter)
	}
	if o.has("memory-file") && cfg.Restart == Cold {
		cfg.warn("-e keeps nothing for the next start: restart is cold")
	}
	if os.Getenv("MEMCACHED_SASL_PWDB") != "" && cfg.Auth.SASLFile != os.Getenv("MEMCACHED_SASL_PWDB") {
		cfg.warn("MEMCACHED_SASL_PWDB has no effect: it needs -S")
	}
	o.warnOfUnusedListenFlags()
}

func (o *overlay) warnOfUnusedListenFlags() {
	cfg := o.cfg
	listens := func(wanted func(Address) bool) bool { return slices.ContainsFunc(cfg.Listen, wanted) }
	// Port 0 asks for no listener, and gets none.
	asks := func(long string) bool { return o.has(long) && o.last(long) != "0" }
	if o.has("unix-mask") && !listens(func(a Address) bool { return a.Path != "" }) {
		cfg.warn("-a has no effect: no listener is a Unix socket")
	}
	if o.has("unix-socket") {
		for _, known := range flagTable {
			if (known.argument == "port" || known.long == "listen") && asks(known.long) {
				cfg.warn("%s has no effect: -s turns the network off", known.name())
			}
		}
		return
	}
	if port, _, _ := o.port("port", "-p"); asks("port") && !listens(func(a Address) bool { return a.isTCP() && a.Port == port }) {
		cfg.warn("-p has no effect: every address of -l has a port of its own, or is a Unix socket")
	}
	if asks("udp-port") && !listens(func(a Address) bool { return a.UDP }) {
		cfg.warn("-U has no effect: UDP is added only beside a TCP address without mtls:")
	}
}

// warnOfLostMTLS speaks up if addresses that demanded a client's certificate have been replaced
// by some that do not.
func (o *overlay) warnOfLostMTLS(given origins) {
	replaced, by := "", "NHCD_LISTEN"
	variable, _ := given.variable("listen")
	switch {
	case o.has("unix-socket"):
		replaced, by = variable, "-s"
	case o.has("listen"):
		replaced, by = variable, "-l"
	case variable == "":
		return
	}
	for _, s := range given.inFile {
		if s.path() == "listen" {
			replaced += fmt.Sprint(s.value)
		}
	}
	if strings.Contains(replaced, "mtls:") && !slices.ContainsFunc(o.cfg.Listen, func(a Address) bool { return a.Verify == VerifyRequire }) {
		o.cfg.warn("%s replaces an mtls: listener, so no client has to show a certificate", by)
	}
}
