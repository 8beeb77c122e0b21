package main

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/testenv"
)

func mustRun(t *testing.T, input, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, strings.ToUpper(strings.ReplaceAll(program, ".", "_")), program), args...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", program, err, output)
	}
	return strings.TrimSpace(string(output))
}

// loopDevice returns a blank block device of 64 MiB, which goes when the test ends.
func loopDevice(t *testing.T) string {
	if unix.Access("/dev/loop-control", unix.W_OK) != nil {
		testenv.Missing(t, "making a loop device takes root")
	}
	image := filepath.Join(t.TempDir(), "image")
	testenv.Must(t, errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, 64<<20)))
	path := mustRun(t, "", "losetup", "--find", "--show", image)
	t.Cleanup(func() {
		device, err := os.Open(path)
		testenv.Must(t, err)
		testenv.Must(t, errors.Join(unix.IoctlSetInt(int(device.Fd()), unix.LOOP_CLR_FD, 0), device.Close()))
	})
	return path
}

func flashOn(t *testing.T, path string) string {
	return writeConfig(t, "tiers: [{kind: dram, size: 8m, write_policy: write-through}, {kind: flash, size: 32m, path: "+path+"}]")
}

// keepOne leaves a tier with the key k.
func keepOne(t *testing.T, config string) {
	s := startBinary(t, "--config", config)
	dial(t, s.Address).ask("set k 0 0 1\r\nv\r\n")
	_, err := s.Stop(syscall.SIGTERM)
	testenv.Must(t, err)
}

func TestDeviceThatHoldsSomethingElseIsRefusedUntilItIsErased(t *testing.T) {
	t.Parallel()
	scribble := func(at int64) func(*testing.T, string) {
		return func(t *testing.T, device string) {
			file, err := os.OpenFile(device, os.O_WRONLY, 0)
			testenv.Must(t, err)
			_, err = file.WriteAt([]byte("someone's data"), at)
			testenv.Must(t, errors.Join(err, file.Close()))
		}
	}
	partition := func(script string) func(*testing.T, string) {
		return func(t *testing.T, device string) {
			mustRun(t, script, "sfdisk", "--no-reread", "--no-tell-kernel", device)
		}
	}
	for name, c := range testenv.OneIn(t, 2, map[string]struct {
		wasTier bool
		fill    func(t *testing.T, device string)
	}{
		"MBR": {true, partition("label: dos\n,")}, "GPT": {true, partition("label: gpt\n,")},
		"ext4":                  {true, func(t *testing.T, device string) { mustRun(t, "", "mkfs.ext4", "-qF", "-E", "nodiscard", device) }},
		"unknown, in the label": {true, scribble(3000)},
		"data behind zeros":     {false, scribble(2 << 20)}, "data at the end": {false, scribble(63 << 20)},
	}) {
		t.Run(name, func(t *testing.T) {
			device := loopDevice(t)
			config := flashOn(t, device)
			if c.wasTier {
				keepOne(t, config)
			}
			c.fill(t, device)
			before, err := os.ReadFile(device)
			testenv.Must(t, err)
			for _, flag := range []string{"--check", "--port=-1"} {
				if output, code := runToEnd(t, binary, "--config", config, flag); code != 1 || !strings.Contains(output, "left untouched") {
					t.Errorf("%s exited with %d, and printed %s", flag, code, output)
				}
			}
			if after, _ := os.ReadFile(device); !bytes.Equal(after, before) {
				t.Error("the device has changed")
			}
			if output, code := runToEnd(t, binary, "--erase", device); code != 0 {
				t.Fatal(output)
			}
			keepOne(t, config)
			if got := dial(t, startBinary(t, "--config", config).Address).ask("mg k v\r\n"); got != "VA 1\r\nv\r\n" {
				t.Errorf("the erased device does not restart warm: %q", got)
			}
		})
	}
}

func TestFileSystemThatLostItsDirtyPagesStartsColdAndOneThatKeptThemWarm(t *testing.T) {
	device, folder := loopDevice(t), t.TempDir()
	mustRun(t, "", "mkfs.ext4", "-q", device)
	testenv.Must(t, unix.Mount(device, folder, "ext4", 0, ""))
	t.Cleanup(func() { testenv.Must(t, unix.Unmount(folder, unix.MNT_DETACH)) })
	config := flashOn(t, folder+"/flash")

	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		keepOne(t, config)
		_, _ = startBinary(t, "--config", config).Stop(syscall.SIGKILL) // which is an error to it
		s := startBinary(t, "--config", config)
		if got := dial(t, s.Address).ask("delete k\r\n"); got != "DELETED\r\n" {
			t.Fatalf("the key has not outlived a kill: %q", got)
		}

		const shutDown, withoutFlush = 0x8004587d, 2 // EXT4_IOC_SHUTDOWN
		root, err := os.Open(folder)
		testenv.Must(t, err)
		testenv.Must(t, errors.Join(unix.IoctlSetPointerInt(int(root.Fd()), shutDown, withoutFlush), root.Close()))
		_, _ = s.Stop(signal) // it cannot succeed
		testenv.Eventually(t, "the file to be let go", func() bool { return unix.Unmount(folder, 0) == nil })
		testenv.Must(t, unix.Mount(device, folder, "ext4", 0, ""))

		s = startBinary(t, "--config", config)
		if got := dial(t, s.Address).ask("mg k v\r\n"); got != "EN\r\n" || !strings.Contains(s.Log(), "mounted anew") {
			t.Errorf("after %v the key gives %q, and the log says %s", signal, got, s.Log())
		}
		_, _ = s.Stop(syscall.SIGKILL)
	}
}
