package broker

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// Route says how a client has come, for the properties $Connector and $Transport.
type Route struct{ Connector, Transport string }

// The routes of the protocols.
var (
	OverXMLRPC    = Route{"xmlrpc", "OTHER"}
	OverPolling   = Route{"xmlrpc", "HTTP_LONG_POLL"}
	OverSocket    = Route{"socket", "TCP"}
	OverWebSocket = Route{"web", "WEBSOCKET"}
	OverWebPolls  = Route{"web", "HTTP_LONG_POLL"}
)

// Properties returns the session's own properties.
func (s *Session) Properties() (map[string]string, error) {
	return s.profile.Load().Map(), s.begin()
}

// proposals returns the client properties of a ConnectQos, without xmlBlaster's own switches.
func proposals(options qos.Connect) (proposed map[string]string) {
	for _, p := range options.Properties {
		if !strings.HasPrefix(p.Name, "__") {
			if proposed == nil {
				proposed = make(map[string]string)
			}
			proposed[p.Name] = p.Value()
		}
	}
	return proposed
}

// accepted returns the user-defined properties of a login: the proposals that the
// operator accepts, and what an authenticator has decided.
func (b *Broker) accepted(proposed, decided map[string]string) map[string]string {
	if len(proposed)+len(decided) == 0 {
		return nil
	}
	accepts, all := b.config.AcceptProperties, make(map[string]string)
	for name, value := range proposed {
		if slices.Contains(accepts, name) || slices.Contains(accepts, "*") {
			all[name] = value
		}
	}
	maps.Copy(all, decided)
	maps.DeleteFunc(all, func(name, _ string) bool { return property.CheckKey(name) != nil })
	return all
}

// describeRoute sets what each login changes.
func (b *Broker) describeRoute(p *property.Profile, a *admission) {
	p.Set(qos.ServerName, b.entry(a.Login))
	p.Set(qos.Connector, a.Connector)
	p.Set(qos.Transport, cmp.Or(a.Transport, OverXMLRPC.Transport))
	b.atlas.Locate(p, a.Origin)
	p.Describe(a.proposed)
	p.Decide(a.decided)
}

// describe puts the properties of a login in force, and reports whether it is
// the session's first. The caller holds b.mu.
func (b *Broker) describe(s *Session, a *admission) (isNew bool) {
	var p property.Profile
	if old := s.profile.Load(); old != nil {
		p = *old
	}
	if !a.bySecret {
		p.ForgetDecisions()
	}
	s.describeOrigin(&p)
	b.describeRoute(&p, a)
	describeIdentity(&p, a.identity)
	if err := p.Change(a.properties, nil); err != nil {
		b.log.Warn("a resumed session keeps its old properties", "session", s.name, "cause", err)
	}
	return s.profile.Swap(&p) == nil
}

func describeIdentity(p *property.Profile, id *auth.Identity) {
	p.Set(qos.Principal, id.Principal)
	p.SetRoles(id.Roles)
}

// describeOrigin sets what never changes.
func (s *Session) describeOrigin(p *property.Profile) {
	p.Set(qos.SessionID, s.subscriber.Absolute())
	p.Set(qos.StartTime, strconv.FormatInt(time.Unix(0, s.started).UnixMilli(), 10))
}

// setProfile stores and announces a change of the properties, and reports
// whether there is any. The caller holds b.mu.
func (s *Session) setProfile(p *property.Profile) bool {
	before := s.profile.Swap(p)
	if before.Equal(p) {
		return false
	}
	s.resave()
	s.announceUpdate(before)
	return true
}
