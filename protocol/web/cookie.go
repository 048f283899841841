package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/xbroker/xbroker/broker"
)

// pathMatches is the rule by which browsers choose cookies (RFC 6265, 5.1.4).
func pathMatches(requestPath, cookiePath string) bool {
	rest, found := strings.CutPrefix(requestPath, cookiePath)
	endsAtSlash := rest == "" || rest[0] == '/' || strings.HasSuffix(cookiePath, "/")
	return found && endsAtSlash
}

// isInCookieScope reports whether a request may use the cookie, by its path and its origin.
func (h *Handler) isInCookieScope(r *http.Request) bool {
	return pathMatches(r.URL.Path, h.config.Sessions.CookiePath) && h.guard.trusts(r)
}

// presentedSessions returns and refreshes the live sessions whose cookies a request has.
// There can be several, since another path, port or site's page may have set one too.
func (h *Handler) presentedSessions(r *http.Request) []*session {
	cookies := r.CookiesNamed(h.config.Sessions.CookieName)
	if len(cookies) == 0 || !h.isInCookieScope(r) {
		return nil
	}
	var live []*session
	for _, cookie := range cookies {
		if s := h.sessions.find(cookie.Value); s != nil {
			live = append(live, s)
		}
	}
	return live
}

// existingSession returns the request's session or nil. One that is logged in comes before an anonymous one.
func (h *Handler) existingSession(r *http.Request) *session {
	var anonymous *session
	for _, s := range h.presentedSessions(r) {
		if s.pass != nil {
			return s
		}
		anonymous = s
	}
	return anonymous
}

// visit returns the request's session, which it starts if need be.
func (h *Handler) visit(w http.ResponseWriter, r *http.Request) *session {
	s := h.existingSession(r)
	if s != nil || !h.isInCookieScope(r) {
		return s
	}
	return h.startSession(w, r, nil)
}

// visitIfBrowser is [Handler.visit] for a request that need not be a browser's.
func (h *Handler) visitIfBrowser(w http.ResponseWriter, r *http.Request) *session {
	if h.config.isOfProgram(r) {
		return h.existingSession(r)
	}
	return h.visit(w, r)
}

// isOfProgram reports whether a request's sender is taken to keep no cookies.
// Each of its requests would start a session, and evict a visitor's.
func (c *Config) isOfProgram(r *http.Request) bool {
	if c.isCall(r) {
		return r.Header["Origin"] == nil // which browsers send with each POST
	}
	return isOperationsPath(r.URL.Path)
}

type visitorKey struct{}

// withVisitor returns a request that has the session of [Handler.visitIfBrowser].
func (h *Handler) withVisitor(w http.ResponseWriter, r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), visitorKey{}, h.visitIfBrowser(w, r)))
}

func visitorOf(r *http.Request) *session { return r.Context().Value(visitorKey{}).(*session) }

// startSession starts a session and sets its cookie. It returns nil for an anonymous visitor who finds no room.
func (h *Handler) startSession(w http.ResponseWriter, r *http.Request, pass *broker.Pass) *session {
	s, secret := h.sessions.open(pass, broker.OriginOf(r.RemoteAddr))
	if s != nil {
		http.SetCookie(w, h.cookie(r, secret))
	}
	return s
}

// endSessions ends the sessions of a request.
func (h *Handler) endSessions(r *http.Request, reason string) {
	for _, s := range h.presentedSessions(r) {
		h.sessions.end(s, reason)
	}
}

func (h *Handler) cookie(r *http.Request, secret string) *http.Cookie {
	cookie := &http.Cookie{
		Name: h.config.Sessions.CookieName, Path: h.config.Sessions.CookiePath, Value: secret,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: isSecure(r),
	}
	if isOfOtherSite(r) {
		// Browsers keep no other cookie for such a page. Partitioned, it is sent from that site alone.
		cookie.SameSite = http.SameSiteNoneMode
		cookie.Secure = true
		cookie.Partitioned = true
	}
	return cookie
}

// isOfOtherSite reports whether a request is that of another site's page, whose browser would take a Secure cookie.
func isOfOtherSite(r *http.Request) bool {
	if r.Header.Get("Origin") == "" || isOwnPage(r) {
		return false
	}
	// Browsers tell this only to https and to loopback, and not all of them for a WebSocket.
	site := r.Header.Get("Sec-Fetch-Site")
	if site == "" {
		return isSecure(r)
	}
	return site == "cross-site"
}
