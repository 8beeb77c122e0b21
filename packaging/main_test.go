package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

var outFolder string

func TestMain(m *testing.M) {
	var err error
	if outFolder, err = os.MkdirTemp("", "nhcd-packages-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(outFolder)
	trimPath = false // which would compile every package again
	m.Run()
}

// buildOnce leaves the other architecture out of the image, as it would double the compiling.
var buildOnce = sync.OnceValues(func() (packages, error) {
	return build(context.Background(), outFolder, runtime.GOARCH, "The tests <root@localhost>", []string{runtime.GOARCH})
})

func ownPackages(t *testing.T) packages {
	if runtime.GOOS != "linux" {
		t.Skip("the packages are for Linux")
	}
	p, err := buildOnce()
	testenv.Must(t, err)
	return p
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", program, err, output)
	}
	return string(output)
}

// keepsAnItem runs an unpacked server twice, with small tiers in the working directory.
func keepsAnItem(t *testing.T, program, config string) {
	t.Setenv("NHCD_ADMIN", "off")
	t.Setenv("NHCD_TIERS_1_PATH", "second")
	t.Setenv("NHCD_TIERS_1_SIZE", "16MiB")
	t.Setenv("NHCD_TIERS_2_SIZE", "16MiB")
	for round := range 2 {
		s, err := launch.Start(t.Context(), program, nil, "--config", config)
		testenv.Must(t, err)
		c := memcache.New(s.Address)
		c.Timeout *= 100
		if round == 0 {
			testenv.Must(t, c.Set(&memcache.Item{Key: "k", Value: []byte("v")}))
		}
		_, err = c.Get("k")
		if log, stopErr := s.Stop(syscall.SIGTERM); err != nil || stopErr != nil {
			t.Fatalf("round %d: %v, %v: %s", round, err, stopErr, log)
		}
	}
}

// reloads runs the unit's commands for a reload, with no programs on the PATH.
func reloads(t *testing.T, root string) {
	s, err := launch.Start(t.Context(), "usr/bin/nhcd", nil, "--config", "etc/nhcd/config.yaml")
	testenv.Must(t, err)
	unpacked := strings.NewReplacer("/usr/bin/", root+"/usr/bin/", "/etc/", root+"/etc/", "${MAINPID}", strconv.Itoa(s.PID()))
	for _, command := range unitSetting("ExecReload") {
		run(t, "env", "PATH="+t.TempDir(), "/bin/sh", "-c", unpacked.Replace(command))
	}
	testenv.Eventually(t, "the reload", func() bool { return strings.Contains(s.Log(), "reloaded") })
	_, err = s.Stop(syscall.SIGTERM)
	testenv.Must(t, err)
}

func TestPackagesWorkOutsideTheCheckout(t *testing.T) {
	p := ownPackages(t)

	t.Run("tarball", func(t *testing.T) {
		t.Chdir(t.TempDir())
		run(t, testenv.Program(t, "TAR", "tar"), "--strip-components=1", "-xf", p.tarball)
		keepsAnItem(t, "./nhcd", "config.yaml")
		if licences, _ := os.ReadFile("LICENCES.txt"); !strings.Contains(string(licences), "tidwall/evio: LICENSE") {
			t.Errorf("the licences are %.200q", licences)
		}
	})

	t.Run("deb", func(t *testing.T) {
		root := t.TempDir()
		t.Chdir(root)
		dpkg := testenv.Program(t, "DPKG_DEB", "dpkg-deb")
		run(t, dpkg, "--raw-extract", p.deb, root)
		run(t, "md5sum", "--check", "--strict", "DEBIAN/md5sums")
		if name := run(t, dpkg, "--field", p.deb, "Package"); name != "nhcd\n" {
			t.Errorf("the package is called %q", name)
		}
		if field := run(t, dpkg, "--field", p.deb, "Depends"); field != depends+"\n" {
			t.Errorf("the package depends on %q", field)
		}
		keepsAnItem(t, "usr/bin/nhcd", "etc/nhcd/config.yaml")
		reloads(t, root)

		page := run(t, testenv.Program(t, "MAN", "man"), "--warnings", "--local-file", "usr/share/man/man1/nhcd.1.gz")
		if !strings.Contains(page, "--memory-limit") || strings.Contains(page, "troff") {
			t.Errorf("the man page is %s", page)
		}

		// The unit's programs must exist to be verified, and this one is not installed.
		analyze, unit := testenv.Program(t, "SYSTEMD_ANALYZE", "systemd-analyze"), filepath.Join(root, "nhcd.service")
		text, err := os.ReadFile("lib/systemd/system/nhcd.service")
		testenv.Must(t, err)
		testenv.Must(t, os.WriteFile(unit, []byte(strings.ReplaceAll(string(text), "=/usr/bin/nhcd", "="+root+"/usr/bin/nhcd")), 0o644))
		if complaints := run(t, analyze, "verify", "--man=no", unit); strings.Contains(complaints, "nhcd") {
			t.Error(complaints)
		}
		run(t, analyze, "security", "--offline=true", "--threshold=20", unit)
	})
}
