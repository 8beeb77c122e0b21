package config

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestArgumentThatWouldLoseAProtectionIsRefused(t *testing.T) {
	for want, args := range map[string][]string{
		map[bool]string{true: "-u: is empty", false: "<nil"}[os.Geteuid() == 0]: {"-u", ""},
		"-l: is empty":     {"-l", " ,"},
		"-Y: is empty":     {"-Y", "users", "-Y", ""},
		"-B:":              {"-B", ""},
		"-P: its argument": {"-P", "-S"},
		"-e: its argument": {"-e", "--disable-flush-all"},
		"-f: its argument": {"-f 1.25 -F"},
		"-o hashpower:":    {"-o hashpower=20 -F"},
		"<nil>":            {"-p", "-1", "-D", "-", "-P", "my -pid"},
	} {
		if _, err := load(append([]string{"nhcd"}, args...)...); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %s", args, err, want)
		}
	}
}

func TestFlagThatDoesLessThanItSaysGetsAWarning(t *testing.T) {
	runTrials(t, []trial{
		{yaml: "auth: {file: u}", flags: "--config ../../config.yaml", warning: "--config is given more than once"},
		{flags: "-Y a -Y b", warning: "-Y is given more than once"},
		{flags: "--pidfile=", warning: "-P is empty"},
		{flags: "-D ::", warning: "-D takes one byte"},
		{flags: "-a 770", warning: "-a has no effect"},
		{flags: "-s socket -p 9", warning: "-p has no effect: -s"},
		{flags: "-s socket -U 9", warning: "-U has no effect: -s"},
		{flags: "-s socket -l a", warning: "-l has no effect: -s"},
		{flags: "-p 9 -l a:7", warning: "-p has no effect"},
		{flags: "-U 9 -l unix:socket", warning: "-U has no effect"},
		{flags: "-o track_sizes=no", warning: "takes no value"},
		{flags: "-o ext_path=f:1g:fast", warning: "buckets"},
		{yaml: "tls: {cert: c}", flags: "-o ssl_keyformat=p12", warning: "neither PEM nor DER"},
		{yaml: "restart: cold", flags: "-e memory", warning: "-e keeps nothing"},
		{variables: "MEMCACHED_SASL_PWDB=u", warning: "it needs -S"},

		{variables: "MEMCACHED_SASL_PWDB=u NHCD_AUTH_SASL_FILE=", flags: "-S"},
		{flags: "-s socket -a 770 -p 0 -U 0"},
		{flags: "-p -1 -U -1 -l a -v -v -o track_sizes"},
	})
}

func TestReplacingAnMTLSListenerGetsAWarning(t *testing.T) {
	const mtls = "listen: [mtls:a]\ntls: {cert: c, ca: a}"
	for want, c := range map[string]trial{
		"-l":          {yaml: mtls, flags: "-l b"},
		"NHCD_LISTEN": {yaml: mtls, variables: "NHCD_LISTEN=b"},
		"-s":          {variables: "NHCD_LISTEN=mtls:a", flags: "-s socket"},
	} {
		t.Run(want, func(t *testing.T) {
			if cfg, err := c.load(t); err != nil || !strings.Contains(fmt.Sprint(cfg.Warnings), want+" replaces an mtls: listener") {
				t.Errorf("got %+v, %v", cfg, err)
			}
		})
	}
	runTrials(t, []trial{{yaml: mtls, flags: "-l mtls:b"}, {yaml: mtls, flags: "-p 9"}})
}
