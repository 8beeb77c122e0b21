package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	testenv.Must(t, err)
	return strings.TrimSpace(string(text))
}

func TestDaemonIsServingWhenItsParentExitsAndRemovesItsPIDFile(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("MEMCACHED_PORT_FILENAME", "ports")
	if output, code := runToEnd(t, binary, "-d", "-P", "pid", "-p", "-1", "-A"); code != 0 {
		t.Fatal(output)
	}
	pid, err := strconv.Atoi(readFile(t, "pid"))
	testenv.Must(t, err)
	defer func() {
		if t.Failed() {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}()
	port := strings.TrimPrefix(readFile(t, "ports"), "TCP INET: ")
	stats, err := launch.ReadStats(t.Context(), "127.0.0.1:"+port)
	if testenv.Must(t, err); stats["pid"] != fmt.Sprint(pid) {
		t.Errorf("the file has pid %d, and stats %s", pid, stats["pid"])
	}

	if output, code := runToEnd(t, binary, "-d", "-P", "pid", "-p", port); code != 1 || !strings.Contains(output, "already in use") {
		t.Errorf("a second daemon exited with %d, and printed %s", code, output)
	}
	if readFile(t, "pid") != fmt.Sprint(pid) {
		t.Error("the second daemon has changed the pid file")
	}
	dial(t, "127.0.0.1:"+port).send("shutdown\r\n")
	testenv.Eventually(t, "the pid file to go", func() bool {
		_, err := os.Stat("pid")
		return err != nil
	})
}

func TestPIDAndPortFilesReplaceOnlyTheirOwnKind(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("MEMCACHED_PORT_FILENAME", "ports")
	for _, c := range []struct {
		pid, ports string
		kept       bool
	}{
		{"", "", false},
		{"1", "TCP INET: 1\nUDP INET6: 1", false},
		{"1\n2", "TCP INET: 1\nand notes", true},
	} {
		before := map[string]string{"pid": c.pid, "ports": c.ports}
		for name, text := range before {
			testenv.Must(t, os.WriteFile(name, []byte(text), 0o600))
		}
		s := startBinary(t, "-P", "pid")
		// The server answers before it writes its ports.
		testenv.Eventually(t, "both files to be dealt with", func() bool {
			if c.kept {
				return strings.Count(s.Log(), "left untouched") == 2
			}
			return readFile(t, "pid") == fmt.Sprint(s.PID()) && readFile(t, "ports") != c.ports
		})
		_, err := s.Stop(syscall.SIGTERM)
		testenv.Must(t, err)
		for name, text := range before {
			if c.kept && readFile(t, name) != text {
				t.Errorf("%s now holds %q", name, readFile(t, name))
			}
		}
	}
}

func TestUnixSocketGetsItsModeAndOwner(t *testing.T) {
	folder, err := os.MkdirTemp("", "") //nolint:usetesting // the name of t.TempDir is too long for a socket
	testenv.Must(t, err)
	defer os.RemoveAll(folder)
	socket := filepath.Join(folder, "socket")
	for _, engine := range []string{"auto", "evio"} {
		t.Setenv("NHCD_ENGINE", engine)
		s := startBinary(t, "-l", "unix:"+socket, "-a", "0660", "-u", "nobody")
		info, err := os.Stat(socket)
		testenv.Must(t, err)
		owner, _ := info.Sys().(*syscall.Stat_t)
		if info.Mode() != fs.ModeSocket|0o660 || owner.Uid == 0 {
			t.Errorf("%s: the socket has mode %v, and owner %d", engine, info.Mode(), owner.Uid)
		}
		_, err = s.Stop(syscall.SIGTERM)
		testenv.Must(t, err)
	}

	t.Setenv("NHCD_SOCKET_ACCESS", "group")
	startBinary(t, "-l", "unix:"+socket)
	info, err := os.Stat(socket)
	if testenv.Must(t, err); info.Mode().Perm() != 0o770 {
		t.Errorf("for its group, the socket has mode %v", info.Mode())
	}
}

func TestUserFlagIsSaidToBeIgnoredUnlessRoot(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), binary, "--check", "-u", "daemon")
	if os.Geteuid() == 0 {
		testenv.Must(t, os.Chmod(filepath.Dir(binary), 0o755))
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), "-u is ignored") {
		t.Errorf("%v, with the output %s", err, output)
	}
}

func TestCommandLinesInTheWildStartAndLogEachIgnoredFlag(t *testing.T) {
	s := startBinary(t, "-m 128", "--extended=modern,track_sizes", "-c 4096", "-f", "1.1", "-R20", "-L", "-k", "-r", "-I", "2m")
	if got := dial(t, s.Address).ask("stats settings\r\n"); !strings.Contains(got, "maxbytes 134217728") || !strings.Contains(got, "track_sizes yes") {
		t.Errorf("the settings are %s", got)
	}
	if log, err := s.Stop(syscall.SIGUSR1); err != nil || strings.Count(log, "ignoring") != 4 {
		t.Errorf("%v, with the log %s", err, log)
	}
}

func TestHangupReloadsUsersAndNoSecretIsLogged(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	testenv.Must(t, os.WriteFile(users, []byte("ann:first-secret\n"), 0o600))
	s := startBinary(t, "-Y", users, "-vvv")
	admits := func(password string) bool {
		c := dial(t, s.Address)
		defer c.Close()
		c.send(fmt.Sprintf("set k 0 0 %d\r\nann %s\r\n", 4+len(password), password))
		return c.line() == "STORED\r\n"
	}
	if !admits("first-secret") || admits("second-secret") {
		t.Error("the first file is not in force")
	}
	testenv.Must(t, os.WriteFile(users, []byte("ann:second-secret\n"), 0o600))
	testenv.Must(t, syscall.Kill(s.PID(), syscall.SIGHUP))
	testenv.Eventually(t, "the second file", func() bool { return admits("second-secret") && !admits("first-secret") })
	if log, err := s.Stop(syscall.SIGTERM); err != nil || strings.Contains(log, "secret") {
		t.Errorf("%v, with the log %s", err, log)
	}
}
