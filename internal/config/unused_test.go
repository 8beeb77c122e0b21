package config

import "testing"

func TestKeyWithoutEffectGetsAWarningThatSaysWhy(t *testing.T) {
	const pmem = "tiers:\n- {kind: dram, size: 8m}\n- {kind: pmem, size: 8m, path: p, direct_io: false}"
	runTrials(t, []trial{
		{yaml: twoTiers + "nhc: {load_admit: 0.5}", warning: "nhc.load_admit has no effect: it needs scheduler: fixed"},
		{yaml: twoTiers, variables: "NHCD_NHC_STEP=0.5", warning: "NHCD_NHC_STEP has no effect: it needs scheduler: orthus"},
		{yaml: twoTiers + "nhc.target: p99_latency\ntiers.0.nhc.scheduler: off", warning: "nhc.target has no effect"},
		{yaml: twoTiers + "nhc.scheduler: orthus\ntiers.0.nhc.scheduler: off", warning: "tiers[0].nhc.scheduler overrides it"},
		{yaml: "nhc: {scheduler: off}", warning: "no tier below dram"},
		{yaml: twoTiers + "tiers.1.write_policy: write-through", warning: "tiers[1].write_policy has no effect: it concerns the next"},
		{yaml: twoTiers + "tiers.0.roi.hurdle: 3", warning: "it needs promotion: roi"},
		{yaml: pmem, warning: "tiers[1].direct_io has no effect: only a flash tier"},
		{yaml: "pprof: true", warning: "admin is off"},
		{yaml: twoTiers + "restart: cold\nmax_downtime: 1m", warning: "max_downtime has no effect: restart is cold"},
		{yaml: "restart: warm", warning: "keeps items over a restart"},
		{yaml: "listen: unix:s\nsocket_access: all", flags: "-l a", warning: "no listener is a Unix socket"},
		{yaml: twoTiers + "stop_timeout: 1m", flags: "-e memory", warning: "stop_timeout has no effect"},
		{yaml: "protocol: ascii\nlisten: proto[binary]:a", warning: "protocol has no effect"},
		{yaml: "tls: {min_version: tlsv1.2}", warning: "TLS is off"},
		{yaml: "tls: {cert: c, verify: request}", warning: "request without tls.ca"},
		{yaml: "tls: {cert: c, ca: a}", warning: "tls.ca has no effect"},
		{flags: "-Z -o ssl_chain_cert=c,ssl_ca_cert=a", warning: "-o ssl_ca_cert has no effect"},
		{yaml: "tls: {cert: c, verify: require}\nlisten: btls:a", warning: "tls.verify has no effect"},
		{yaml: "tls: {cert: c, min_version: tlsv1.3, ciphers: HIGH}", warning: "tls.ciphers has no effect"},
	})
}

func TestKeyThatTheFinalConfigurationUsesGetsNoWarning(t *testing.T) {
	runTrials(t, []trial{
		{flags: "--config ../../config.yaml"},
		{flags: "--config ../../packaging/files/config.yaml"},
		{yaml: "nhc: {scheduler: off}\ntiers.0.write_policy: write-through", flags: "-o ext_path=f:1g"},
		{yaml: "socket_access: group", flags: "-s socket"},
		{yaml: "restart: warm\nmax_downtime: 1m", flags: "-e memory"},
		{yaml: twoTiers + "nhc.load_admit: 0.5\ntiers.0.nhc.scheduler: fixed"},
		{yaml: "tls: {cert: c, ca: a}", flags: "-l mtls:a"},
		{yaml: "protocol: binary"},
	})
}
