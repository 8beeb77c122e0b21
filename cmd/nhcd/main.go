// Command nhcd is a memcached that keeps items in DRAM, persistent memory and
// flash, and sheds reads from an overloaded tier to the one below.
package main

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"

	"nhcd/internal/config"
	"nhcd/internal/tierfile"
	"nhcd/internal/version"
	"nhcd/pmemtier"
	"nhcd/server"
)

func main() {
	if err := run(os.Args); err != nil {
		fail(err)
	}
}

func fail(err error) {
	if _, isJSON := slog.Default().Handler().(*slog.JSONHandler); isJSON {
		slog.Error("exiting", "error", err)
	} else {
		fmt.Fprintln(os.Stderr, "nhcd:", err)
	}
	os.Exit(1)
}

func run(args []string) error {
	name := filepath.Base(args[0])
	if name == entrypointName {
		return enter(args[1:])
	}
	if err := setImageDefaults(name); err != nil {
		return err
	}
	flags, err := config.ParseFlags(args)
	if err != nil {
		return err
	}
	if flags.Help || flags.Version || flags.License {
		describeSelf(flags)
		return nil
	}
	if flags.Erase != nil {
		return erase(flags.Erase)
	}
	cfg, err := flags.Load()
	switch {
	case err != nil:
		return err
	case flags.Check:
		return check(cfg)
	case cfg.Process.Daemon && !isDaemon():
		return startDaemon(args)
	default:
		return serve(cfg, flags)
	}
}

func check(cfg *config.Config) error {
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(os.Stderr, "nhcd: warning:", warning)
	}
	if _, err := prepareUser(cfg); err != nil {
		return err
	}
	if err := server.Check(cfg); err != nil {
		return err
	}
	_, err := fmt.Print(cfg.YAML())
	return err
}

func erase(paths []string) error {
	for _, path := range paths {
		if err := tierfile.Erase(tierfile.Spec{Path: path, MapDAX: pmemtier.MapDAX}); err != nil {
			return fmt.Errorf("--erase: %w", err)
		}
	}
	return nil
}

func describeSelf(flags *config.Flags) {
	if flags.AsMemcached {
		// Test suites and scanners take the version from this line.
		fmt.Println("memcached", version.Memcached)
		if !flags.Help && !flags.License {
			return
		}
	}
	fmt.Printf("nhcd %s (compatible with memcached %s)\n", version.NHCD, version.Memcached)
	if flags.Help {
		fmt.Print(config.Usage())
	}
	if build, ok := debug.ReadBuildInfo(); ok && flags.License {
		fmt.Println("It has none of memcached's code. It contains these modules, each under its own licence:")
		for _, module := range build.Deps {
			fmt.Println(" ", module.Path, module.Version)
		}
	}
}
