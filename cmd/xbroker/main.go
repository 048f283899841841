// Command xbroker is a message broker for xmlBlaster clients. See --help.
//
// It reads flags and files, handles signals and tells systemd. The broker itself is package protocol/server.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

// The exit codes of a broker that could not start.
const (
	exitFailure   = 1
	exitBadConfig = 2
)

func main() { os.Exit(run()) }

func run() int {
	settings, notes, err := config.Load(os.Args[1:], os.Environ(), os.Stdout)
	if errors.Is(err, config.ErrDone) {
		for _, note := range notes {
			fmt.Fprintln(os.Stderr, "xbroker:", note.Text)
		}
		return 0
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "xbroker:", err)
		return exitBadConfig
	}
	defer runtime.KeepAlive(tuneCollector(settings.Broker.Limits.Memory))
	log := newLogger(settings)
	slog.SetDefault(log)
	report(log, settings, notes)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	code, err := serve(ctx, settings, log)
	if err != nil {
		log.Error("xbroker cannot run", "error", err)
		return exitFailure
	}
	return code
}

// report logs what the configuration has come from, and what is odd about it.
func report(log *slog.Logger, settings *config.Settings, notes []config.Note) {
	passwordFile := settings.Broker.Auth.PasswordFile
	if len(settings.Files) > 0 || passwordFile != "" {
		log.Info("the configuration is read", "files", strings.Join(settings.Files, ","), "passwords", passwordFile)
	}
	for _, note := range notes {
		if note.Warning {
			log.Warn(note.Text)
		} else {
			log.Info(note.Text)
		}
	}
}

func newLogger(settings *config.Settings) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.LogLevel}
	if settings.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}
