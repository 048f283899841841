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

// routeOperations adds the operator's endpoints.
func (h *Handler) routeOperations() {
	h.gets.HandleFunc("GET "+healthPath, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	h.gets.HandleFunc("GET "+readyPath, h.serveReadiness)
	h.offer(metricsPath, h.config.Metrics, h.metrics())
	// The command line is left out, since it may hold passwords.
	h.offer(profilesPath, h.config.Profiling, http.HandlerFunc(pprof.Index))
	h.offer(profilesPath+"profile", h.config.Profiling, http.HandlerFunc(pprof.Profile))
	h.offer(profilesPath+"symbol", h.config.Profiling, http.HandlerFunc(pprof.Symbol))
	h.offer(profilesPath+"trace", h.config.Profiling, http.HandlerFunc(pprof.Trace))
}

func (h *Handler) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if err := h.broker.Ready(); err != nil {
		refuse(w, err)
		return
	}
	fmt.Fprintln(w, "ok")
}

// offer adds an endpoint for those who have access.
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
