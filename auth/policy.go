package auth

import (
	"net/netip"
	"slices"
)

// Policy says who has which roles, and what those allow.
type Policy struct {
	// Roles maps a user to its roles.
	Roles map[string][]string
	// Permissions maps a role to what it allows.
	Permissions map[string]Role
	// AnonymousRoles admit logins without a user, unless there are none.
	AnonymousRoles []string
}

func (p *Policy) identity(principal string, source Source, roles []string, column rights) *Identity {
	id := &Identity{Principal: principal, Source: source, Roles: slices.Compact(slices.Sorted(slices.Values(roles))), column: column}
	for _, name := range id.Roles {
		role := p.Permissions[name]
		if name == AdminRole {
			// It leaves a column in force, so that there can be administrators who only read.
			if role = adminRole; source != FromFile {
				id.column = allRights
			}
		}
		id.grant(role)
	}
	id.topicRoles = id.Has(topicPermissions) && !slices.Contains(id.Roles, AdminRole)
	return id
}

func (id *Identity) grant(role Role) {
	id.granted, id.anywhere = append(id.granted, role), id.anywhere|role.anywhere()
}

// localAdmin has what most sessions without a password share.
var localAdmin = new(Policy).identity("", Unchecked, []string{AdminRole}, allRights)

// unchecked is for a broker without passwords. Since anyone can take any name
// there, a name's roles grant nothing: only the origin does.
func (p *Policy) unchecked(user string, origin netip.Addr) *Identity {
	roles := slices.DeleteFunc(slices.Clone(p.Roles[user]), func(role string) bool { return role == AdminRole })
	switch isLocal := !origin.IsValid() || origin.Unmap().IsLoopback(); {
	case isLocal && len(roles) == 0:
		id := *localAdmin
		id.Principal = user
		return &id
	case isLocal:
		return new(Policy).identity(user, Unchecked, append(roles, AdminRole), allRights)
	}
	id := new(Policy).identity(user, Unchecked, roles, allRights)
	id.grant(guestRole)
	return id
}
