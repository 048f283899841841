package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

// pathMatches is the rule by which browsers choose cookies (RFC 6265, 5.1.4).
func pathMatches(requestPath, cookiePath string) bool {
	rest, found := strings.CutPrefix(requestPath, cookiePath)
	return found && (rest == "" || rest[0] == '/' || strings.HasSuffix(cookiePath, "/"))
}

func (h *Handler) hasSession(r *http.Request) bool {
	return pathMatches(r.URL.Path, h.config.Sessions.CookiePath) && h.guard.trusts(r)
}

// returning tries each cookie of the name, since another path or port may have set one too.
func (h *Handler) returning(r *http.Request) *session {
	for _, cookie := range r.CookiesNamed(h.config.Sessions.CookieName) {
		if !h.hasSession(r) {
			break
		} else if s := h.sessions.find(cookie.Value); s != nil {
			return s
		}
	}
	return nil
}

// visit returns the request's session, which it starts if need be.
func (h *Handler) visit(w http.ResponseWriter, r *http.Request) *session {
	if s := h.returning(r); s != nil || !h.hasSession(r) {
		return s
	}
	return h.start(w, r, nil)
}

func (h *Handler) start(w http.ResponseWriter, r *http.Request, pass *broker.Pass) *session {
	s, secret := h.sessions.open(pass, broker.OriginOf(r.RemoteAddr))
	if s != nil {
		http.SetCookie(w, h.cookie(r, secret))
	}
	return s
}

func (h *Handler) cookie(r *http.Request, secret string) *http.Cookie {
	return &http.Cookie{
		Name: h.config.Sessions.CookieName, Path: h.config.Sessions.CookiePath, Value: secret,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: isSecure(r),
	}
}

func isSecure(r *http.Request) bool {
	return r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https"
}

func (h *Handler) login(w http.ResponseWriter, r *http.Request) {
	var credentials qos.Credentials
	if !h.hasSession(r) {
		http.Error(w, "this path or origin has no cookie; see web.session.path and web.allowOrigins", http.StatusForbidden)
		return
	} else if json.NewDecoder(io.LimitReader(r.Body, stream.StrangerBytes)).Decode(&credentials) != nil {
		http.Error(w, `the body must be {"user": "…", "password": "…"}`, http.StatusBadRequest)
		return
	}
	pass, err := h.broker.SignIn(r.Context(), credentials, broker.OriginOf(r.RemoteAddr))
	if err != nil {
		refuse(w, err)
		return
	}
	h.sessions.end(h.returning(r), byLogin)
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
	h.sessions.end(h.returning(r), byLogout)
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
	pass := h.returning(r).Pass()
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
