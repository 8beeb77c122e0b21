package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const (
	// entrypointName is that of the official memcached image's script, as some deployments
	// spell it out. Our image has no shell, so there it is one more link to this program.
	entrypointName = "docker-entrypoint.sh"
	// imageVariable is set by the image, so it is there even if the entry point is replaced.
	imageVariable = "_NHCD_IMAGE"
)

// enter replaces the process with a container's command. Even for this program that takes
// an exec, so that ps, pidof and pkill see the name that was asked for.
func enter(words []string) error {
	command := completeCommand(words)
	program, err := findProgram(command[0])
	if err != nil {
		return err
	}
	return fmt.Errorf("cannot run %s: %w", program, syscall.Exec(program, command, os.Environ()))
}

// completeCommand puts a program's name before bare flags.
func completeCommand(words []string) []string {
	switch {
	case len(words) > 0 && !strings.HasPrefix(words[0], "-"):
		return words
	case slices.ContainsFunc(words, isOwnFlag):
		return append([]string{"nhcd"}, words...)
	default:
		return append([]string{"memcached"}, words...)
	}
}

// isOwnFlag reports whether a word is one of the flags that memcached lacks.
func isOwnFlag(word string) bool {
	flag, _, _ := strings.Cut(word, "=")
	return flag == "--config" || flag == "--check" || flag == "--erase"
}

func findProgram(word string) (string, error) {
	// Other images keep memcached in other folders, so its path does not count.
	if name := filepath.Base(word); name == "memcached" || name == "nhcd" {
		self, err := os.Executable()
		return filepath.Join(filepath.Dir(self), name), err
	}
	program, err := exec.LookPath(word)
	if err != nil {
		return "", fmt.Errorf("cannot run %q: %w; this image has no shell, so give memcached, nhcd, or only flags, such as --config FILE",
			word, errors.Unwrap(err))
	}
	return program, nil
}

// setImageDefaults makes nhcd reachable from outside its container, whose loopback is its
// own. memcached listens everywhere as it is, and must open no port that nobody asked for.
func setImageDefaults(name string) error {
	if name == "memcached" || os.Getenv(imageVariable) == "" {
		return nil
	}
	for variable, value := range map[string]string{"NHCD_LISTEN": ":11211", "NHCD_ADMIN": ":11280"} {
		if _, isSet := os.LookupEnv(variable); !isSet {
			if err := os.Setenv(variable, value); err != nil {
				return err
			}
		}
	}
	return nil
}
