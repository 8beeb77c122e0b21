package main

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"nhcd/internal/config"
)

//go:embed files
var files embed.FS

func embedded(name string) []byte {
	data, err := files.ReadFile("files/" + name)
	if err != nil {
		panic(err)
	}
	return data
}

// contents are what the packages and the image take from the checkout.
type contents struct {
	program, config, licences []byte
	docs                      []file
}

// trimPath keeps the checkout's place out of the program.
var trimPath = true

func gather(ctx context.Context, arch string) (*contents, error) {
	goCommand := func(args ...string) (string, error) {
		cmd := exec.CommandContext(ctx, "go", args...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch), os.Stderr
		output, err := cmd.Output()
		if err != nil {
			return "", fmt.Errorf("go %s: %w; run this in a checkout of nhcd", args[0], err)
		}
		return strings.TrimSpace(string(output)), nil
	}
	scratch, err := os.MkdirTemp("", "nhcd-package-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	if _, err := goCommand("build", fmt.Sprint("-trimpath=", trimPath), "-ldflags=-s", "-o", scratch, "nhcd/cmd/nhcd"); err != nil {
		return nil, err
	}
	root, rootErr := goCommand("list", "-m", "-f", "{{.Dir}}")
	goRoot, goRootErr := goCommand("env", "GOROOT")
	modules, modulesErr := goCommand("list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}", "nhcd/cmd/nhcd")
	if err := errors.Join(rootErr, goRootErr, modulesErr); err != nil {
		return nil, err
	}

	read := func(path ...string) []byte {
		data, failure := os.ReadFile(filepath.Join(path...))
		err = errors.Join(err, failure)
		return data
	}
	c := &contents{program: read(scratch, "nhcd"), config: read(root, "config.yaml"), docs: []file{{"README.md", plain, read(root, "README.md")}}}
	for _, name := range namesIn(filepath.Join(root, "docs")) {
		c.docs = append(c.docs, file{"docs/" + name, plain, read(root, "docs", name)})
	}
	c.licences = []byte("nhcd contains the following, each under its own licence.\n")
	for _, module := range slices.Compact(slices.Sorted(strings.SplitSeq("Go "+goRoot+"\n"+modules, "\n"))) {
		name, folder, _ := strings.Cut(module, " ")
		for _, text := range slices.DeleteFunc(namesIn(folder), isNoLicence) {
			c.licences = fmt.Appendf(c.licences, "\n==== %s: %s ====\n\n%s", name, text, read(folder, text))
		}
	}
	return c, err
}

func namesIn(folder string) (names []string) {
	entries, _ := os.ReadDir(folder) // one that is not there has none
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func isNoLicence(name string) bool {
	return !strings.HasPrefix(name, "LICENSE") && !strings.HasPrefix(name, "NOTICE")
}

// manPage takes its flags from the program's own help, so that the two cannot differ.
func manPage() []byte {
	var flags strings.Builder
	for line := range strings.Lines(strings.ReplaceAll(config.Usage(), "-", `\-`)) {
		flag, help, isFlag := strings.Cut(strings.TrimSpace(line), "  ")
		if isFlag {
			fmt.Fprintf(&flags, ".TP\n.B \"%s\"\n%s\n", flag, strings.TrimSpace(help))
		} else if flag != "" {
			fmt.Fprintf(&flags, ".PP\n%s\n", flag)
		}
	}
	return bytes.Replace(embedded("nhcd.1"), []byte("@FLAGS@\n"), []byte(flags.String()), 1)
}
