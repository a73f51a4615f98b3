// Whether copying an oracle would compile.
#pragma once

#include <concepts>
#include <utility>

namespace svip::detail {

// A standard container claims to be copyable whatever it holds, and so does a struct with one as a member.
// The members of an aggregate can be told apart by what initialises them.

template <class C>
concept OwnsUncopyable = requires {
  typename C::allocator_type;
}
&&!std::copy_constructible<typename C::value_type>;

template <std::size_t>
struct AnyMember {
  template <class U>
  operator U() const;
};

struct NoMember {
  NoMember() = default;
  NoMember(const NoMember&) = delete;
};

struct UncopyableMember : NoMember {
  template <OwnsUncopyable U>
  operator U() const;
};

template <class O, class Last, std::size_t... Before>
concept InitialisedBy = requires {
  O{AnyMember<Before>{}..., Last{}};
};

template <class O, std::size_t... Before>
constexpr bool has_uncopyable_member() {
  constexpr std::size_t most_members = 24;  // each costs compile time
  if constexpr (sizeof...(Before) == most_members || !InitialisedBy<O, AnyMember<0>, Before...>) {
    return false;
  } else if constexpr (InitialisedBy<O, UncopyableMember, Before...> &&
                       !InitialisedBy<O, NoMember, Before...>) {
    return true;
  } else {
    return has_uncopyable_member<O, Before..., sizeof...(Before)>();
  }
}

template <class O>
constexpr bool is_copyable() {
  // A member that is a reference would pass for the container itself; it also rules out assignment.
  if constexpr (std::is_aggregate_v<O> && std::is_move_assignable_v<O> && !std::is_trivially_copyable_v<O>) {
    return std::copy_constructible<O> && !has_uncopyable_member<O>();
  } else {
    return std::copy_constructible<O>;
  }
}

}  // namespace svip::detail
