package main

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// alwaysThere are the shell's own words, and programs of Debian's essential packages.
	alwaysThere = strings.Fields("set [ fi true kill getent install rm")
	// providers are the packages of the other programs.
	providers = map[string]string{"useradd": "passwd", "deb-systemd-invoke": "init-system-helpers"}

	commandStart = regexp.MustCompile(`(?m)(?:^|[;|&(]|-c ')(?:[ \t]|!|if |then\b|else\b)*([^\s;|&#]*)`)
	comment      = regexp.MustCompile(`(?m)^\s*#.*`)
)

// programsCalled returns the first word of each command, in scripts as plain as ours.
func programsCalled(script string) (programs []string) {
	for _, match := range commandStart.FindAllStringSubmatch(comment.ReplaceAllString(script, ""), -1) {
		if match[1] != "" {
			programs = append(programs, match[1])
		}
	}
	return programs
}

func TestPackageDependsOnEveryProgramThatItCalls(t *testing.T) {
	scripts := map[string]string{}
	for _, name := range []string{"postinst", "prerm", "postrm"} {
		scripts[name] = string(embedded(name))
	}
	for _, key := range []string{"ExecStartPre", "ExecStart", "ExecStartPost", "ExecReload", "ExecStop", "ExecStopPost"} {
		scripts[key] = strings.Join(unitSetting(key), "\n")
	}
	for name, script := range scripts {
		for _, program := range programsCalled(script) {
			switch provider := providers[path.Base(program)]; {
			case program == "/usr/bin/nhcd", program == "/bin/sh", slices.Contains(alwaysThere, program):
			case program == "systemctl" && strings.Contains(script, "[ -d /run/systemd/system ]"):
			case provider == "" || !slices.Contains(strings.Fields(strings.ReplaceAll(depends, ",", " ")), provider):
				t.Errorf("%s calls %s, which no package in Depends is known to have", name, program)
			}
		}
	}
}
