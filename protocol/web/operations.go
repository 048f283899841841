package web

import (
	"fmt"
	"net/http"
	"net/http/pprof"
	"strings"
)

const (
	healthPath   = "/healthz"
	readyPath    = "/readyz"
	metricsPath  = "/metrics"
	profilesPath = "/debug/pprof/"
)

func isProbePath(path string) bool { return path == healthPath || path == readyPath }

func isOperationsPath(path string) bool {
	return isProbePath(path) || path == metricsPath || strings.HasPrefix(path, profilesPath)
}

func (h *Handler) routeOperations() {
	h.gets.HandleFunc("GET "+healthPath, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	h.gets.HandleFunc("GET "+readyPath, func(w http.ResponseWriter, _ *http.Request) {
		if err := h.broker.Ready(); err != nil {
			refuse(w, err)
		} else {
			fmt.Fprintln(w, "ok")
		}
	})
	h.offer(metricsPath, h.config.Metrics, h.metrics())
	for name, serve := range map[string]http.HandlerFunc{"": pprof.Index, "profile": pprof.Profile, "symbol": pprof.Symbol, "trace": pprof.Trace} {
		h.offer(profilesPath+name, h.config.Profiling, serve) // not cmdline, which may hold passwords
	}
}

func (h *Handler) offer(path string, access Access, serve http.Handler) {
	if access == Off {
		return
	}
	h.gets.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		if access == Open || h.requireAdmin(w, r) {
			serve.ServeHTTP(w, r)
		}
	})
}
