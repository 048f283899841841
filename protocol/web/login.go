package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// keepsCookie answers if it returns false.
func (h *Handler) keepsCookie(w http.ResponseWriter, r *http.Request) bool {
	if h.hasSession(r) {
		return true
	}
	http.Error(w, "this path or origin has no cookie; see web.session.path and web.allowOrigins", http.StatusForbidden)
	return false
}

func (h *Handler) login(w http.ResponseWriter, r *http.Request) {
	if !h.keepsCookie(w, r) {
		return
	}
	var credentials qos.Credentials
	if json.NewDecoder(io.LimitReader(r.Body, stream.StrangerBytes)).Decode(&credentials) != nil {
		h.visit(w, r)
		http.Error(w, `the body must be {"user": "…", "password": "…"}`, http.StatusBadRequest)
		return
	}
	pass, err := h.broker.SignIn(r.Context(), credentials, broker.OriginOf(r.RemoteAddr))
	if err != nil {
		h.visit(w, r)
		refuse(w, err)
		return
	}
	h.leave(r, byLogin)
	h.describe(w, h.start(w, r, pass))
}

func refuse(w http.ResponseWriter, cause error) {
	status := http.StatusServiceUnavailable
	if errors.Is(cause, qos.ErrUser) {
		status = http.StatusUnauthorized
	}
	http.Error(w, qos.AsError(cause, qos.ErrInternal).Message, status)
}

func (h *Handler) logout(w http.ResponseWriter, r *http.Request) {
	if !h.keepsCookie(w, r) {
		return
	}
	h.leave(r, byLogout)
	gone := h.cookie(r, "")
	gone.MaxAge = -1
	http.SetCookie(w, gone)
	h.describe(w, nil)
}

// describe tells a page whether it must log in, and who has.
func (h *Handler) describe(w http.ResponseWriter, s *session) {
	about := map[string]any{"passwords": h.broker.ChecksPasswords(), "user": "", "admin": false}
	if pass := s.Pass(); pass != nil {
		about["user"], about["admin"] = pass.Principal(), pass.IsAdmin()
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(about) // fails only if the client has gone
}

// requireAdmin goes by the cookie or by HTTP's basic authentication. It answers if it returns false.
func (h *Handler) requireAdmin(w http.ResponseWriter, r *http.Request) bool {
	pass := visitorOf(r).Pass()
	if user, password, given := r.BasicAuth(); pass == nil && (given || !h.broker.ChecksPasswords()) {
		pass, _ = h.broker.SignIn(r.Context(), qos.Credentials{User: cmp.Or(user, "operator"), Password: password}, broker.OriginOf(r.RemoteAddr)) // it logs the cause
	}
	if pass != nil && pass.IsAdmin() {
		return true
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="xbroker", charset="UTF-8"`)
	http.Error(w, "this needs an administrator", http.StatusUnauthorized)
	return false
}
