package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"

	oci "github.com/google/go-containerregistry/pkg/v1"

	"nhcd/internal/testenv"
)

func setOf(words string) map[string]struct{} {
	set := map[string]struct{}{}
	for word := range strings.FieldsSeq(words) {
		set[word] = struct{}{}
	}
	return set
}

func TestDockerfileHasTheArchivesSettings(t *testing.T) {
	text, err := os.ReadFile("../Dockerfile")
	testenv.Must(t, err)
	_, lastStage, _ := strings.Cut(string(text), "\nFROM scratch\n")
	var (
		settings oci.Config
		copies   []string
	)
	for line := range strings.Lines(lastStage) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); instruction {
		case "", "#":
		case "COPY":
			copies = append(copies, rest)
		case "USER":
			settings.User = rest
		case "ENV":
			settings.Env = append(settings.Env, strings.Fields(rest)...)
		case "WORKDIR":
			settings.WorkingDir = rest
		case "VOLUME":
			settings.Volumes = setOf(rest)
		case "EXPOSE":
			settings.ExposedPorts = setOf(rest)
		case "ENTRYPOINT":
			settings.Entrypoint = fromJSON[[]string](t, []byte(rest))
		case "CMD":
			settings.Cmd = fromJSON[[]string](t, []byte(rest))
		default:
			t.Errorf("the archive has nothing like %q", line)
		}
	}
	if !reflect.DeepEqual(settings, imageSettings) {
		t.Errorf("the Dockerfile sets\n%s\nand the archive\n%s", toJSON(settings), toJSON(imageSettings))
	}
	want := []string{"--from=build /out/root/ /", fmt.Sprintf("--from=build --chown=%s /out/%s /%[2]s", imageSettings.User, imageVolume)}
	if !slices.Equal(copies, want) {
		t.Errorf("the Dockerfile copies %q, want %q", copies, want)
	}
}

func TestFolderForTheDockerfileHasTheLayersFilesButForTheVolume(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	c, root := standIns()["amd64"], filepath.Join(t.TempDir(), "root")
	testenv.Must(t, c.writeRootFS(root))
	for name, want := range untar(t, c.layer()) {
		path := filepath.Join(root, name)
		info, err := os.Lstat(path)
		if name == imageVolume+"/" {
			if err == nil {
				t.Error("the volume is there, and would be root's")
			}
			continue
		}
		testenv.Must(t, err)
		if want.Linkname != "" {
			if target, _ := os.Readlink(path); target != want.Linkname {
				t.Errorf("%s leads to %q, want %q", name, target, want.Linkname)
			}
		} else if data, _ := os.ReadFile(path); info.Mode() != want.FileInfo().Mode() || !bytes.Equal(data, want.data) {
			t.Errorf("%s is %v with %q, want %v with %q", name, info.Mode(), data, want.FileInfo().Mode(), want.data)
		}
	}
	if c.writeRootFS(root) == nil {
		t.Error("wrote into a folder that existed")
	}
}
