package config

import (
	"os"
	"path/filepath"
	"testing"

	"nhcd/internal/testenv"
)

func TestSizesInFlagsAreBinaryAndNumbersEndWhereMemcachedEndsThem(t *testing.T) {
	for argument, want := range map[string]int64{"1024MB": 1024, "1024mb": 1024, "2GB": 2048, "512Mi": 512, "64.5": 64, "128,": 128, "64 -t 4": 64} {
		cfg, err := load("nhcd", "-m", argument, "-c", "100x", "-o", "ext_path=f:1GB")
		if testenv.Must(t, err); cfg.Tiers[0].Size != want<<20 || cfg.MaxConnections != 100 || cfg.Tiers[1].Size != 1<<30 {
			t.Errorf("-m %s gave %d bytes, %d connections and %d of flash", argument, cfg.Tiers[0].Size, cfg.MaxConnections, cfg.Tiers[1].Size)
		}
	}
}

func TestCommandLineThatMemcachedTakesGetsAWarningAtWorst(t *testing.T) {
	file := filepath.Join(t.TempDir(), "settings")
	testenv.Must(t, os.WriteFile(file, []byte("threads: 2\n"), 0o600))
	runTrials(t, []trial{
		{flags: "-m 64 memcached", warning: `"memcached" is no flag`},
		{flags: "start -b -1", warning: `"start" is no flag`},
		{flags: "-U off", warning: "is taken for 0"},
		{flags: "-a 999", warning: "-a has no effect"},
		{flags: "-m 1073741824", warning: "than any machine has"},
		{flags: "-o ssl_verify_mode=0", warning: "TLS is off"},
		{flags: "-o idle_timeout=1.5,idle_timeout=-1", warning: "below 0"},
		{flags: "-t 4.0", warning: "is taken for 4"},
		{flags: "-o ssl_session_cache", warning: "TLS is off"},
		{flags: "-o ext_path=a:1p,ext_path=b:1p,ext_path=c:1p,ext_path=d:1p,ext_path=e:1p,ext_path=f:1p,ext_path=g:1p,ext_path=h:1p,ext_path=i:1p", warning: "i is not used"},

		{flags: "-m 64 " + file, refusal: "--config"},
		{flags: "-m 64 -- -S", refusal: "protection"},
	})
}
