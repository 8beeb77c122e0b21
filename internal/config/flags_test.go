package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

func TestFlagsComeInEveryFormOfGetopt(t *testing.T) {
	for _, args := range [][]string{
		{"-m", "128", "-M", "-v", "-v", "-o", "idle_timeout=5,modern"},
		{"-vvMm128", "-oidle_timeout=5", "-o", "modern"},
		{"-m 128", "-Mvv", "-o idle_timeout=5", "", "--extended=modern,"},
		{"--memory-limit=128", "--disable-evictions", "--verbose", "--verbose=2", "--extended", "idle_timeout=5,modern"},
		{"--memory-l", "128", "--disable-ev", "--verb", "--verb", "--ext=modern,idle_timeout=5", "--"},
	} {
		cfg, err := load(append([]string{"nhcd"}, args...)...)
		testenv.Must(t, err)
		if cfg.Tiers[0].Size != 128<<20 || cfg.Evictions || cfg.Verbosity != 2 || cfg.IdleTimeout != 5*time.Second ||
			fmt.Sprint(cfg.Ignored) != "[-o modern]" {
			t.Errorf("%q gave %+v", args, cfg)
		}
	}
}

func TestExtPathAddsDrivesThatStartColdWithoutAMemoryFile(t *testing.T) {
	for flags, want := range map[string]Restart{"": Cold, "-e memory": Warm} {
		cfg, err := load(strings.Fields("nhcd -o ext_path=a:1G,ext_wbuf_size=8,ext_path=b:64m:coldcompact " + flags)...)
		testenv.Must(t, err)
		first, drives := cfg.Tiers[1], cfg.Tiers[1].Drives
		if got := fmt.Sprintln(len(cfg.Tiers), first.Name, drives); got != "2 flash [{a 1073741824 } {b 67108864 flash2}]\n" ||
			first.NHC.Scheduler != Adaptive || cfg.Restart != want {
			t.Errorf("with %q: %s, restart %s", flags, got, cfg.Restart)
		}
	}
}

func TestProtectionThatCannotBeKeptStopsTheStart(t *testing.T) {
	t.Setenv("MEMCACHED_SASL_PWDB", "")
	const tls = "-Z -o ssl_chain_cert=c "
	for line, want := range map[string]string{
		"-S": "MEMCACHED_SASL_PWDB", "-Z": "ssl_chain_cert", "-o ssl_chain_cert=c": "add -Z", "-o drop_privileges": "drop_privileges",
		"--auth-file=": "-Y: is empty", "-Y f -B binary": "does not protect", "-Y f -l proto[binary]:a": "does not protect",
		"-Y f -U 9": "turn UDP off", "-l mtls:a": "needs TLS",
		tls + "-s socket": "no listener", tls + "-o ssl_verify_mode=2": "tls.ca", tls + "-l mtls:a": "tls.ca",
		tls + "-o ssl_verify_mode=4": "ssl_verify_mode", tls + "-o ssl_keyformat=ENGINE": "engines",
		tls + "-U 9 -o ssl_ca_cert=a,ssl_verify_mode=2": "turn UDP off",
	} {
		if _, err := load(strings.Fields("nhcd " + line)...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want a mention of %s", line, err, want)
		}
	}
	for yaml, want := range map[string]string{
		"auth: {file: }": "auth.file: is empty", "auth: {sasl_file: ''}": "auth.sasl_file: is empty", "tls: {cert: }": "tls.cert: is empty",
		"tls: {key: k}": "tls.cert: missing", "tls: true": "tls:", "{protocol: ascii, auth: {sasl_file: f}}": "does not protect",
	} {
		if _, err := Parse(yaml); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want a mention of %s", yaml, err, want)
		}
	}
}
