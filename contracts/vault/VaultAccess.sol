// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {VaultAssets} from "./VaultAssets.sol";

/// Who may use a vault, and whom they may pay.
abstract contract VaultAccess is VaultAssets {
    using EnumerableSet for EnumerableSet.AddressSet;

    /// Amounts are in the base asset.
    struct Terms {
        /// The first second at which the delegate can do nothing.
        uint48 expiry;
        /// Whether it may pay sellers. The limits also bound what its actions cost.
        bool pays;
        /// In seconds.
        uint32 period;
        uint128 perPayment;
        uint128 perPeriod;
    }

    uint256 private constant MOST_DELEGATES = 32;

    /// Whether the allowlist of payees is set aside.
    bool public anyPayee;
    mapping(address delegate => Terms) public termsOf;
    EnumerableSet.AddressSet internal _delegates;
    EnumerableSet.AddressSet private _payees;
    /// Grows when a delegate is revoked, so that a later grant brings back none of its permissions.
    mapping(address delegate => uint256) private _tenure;
    mapping(address delegate => mapping(uint256 tenure => mapping(address module => uint256))) private _permissions;

    error NotAuthorized(address account);
    error DelegateExpired(address delegate, uint48 expiry);
    error BadTerms();

    constructor(address[] memory firstPayees) {
        anyPayee = firstPayees.length == 0;
        for (uint256 i = 0; i < firstPayees.length; ++i) _payees.add(firstPayees[i]);
    }

    /// While anyone may be paid, adding a payee widens nothing.
    function setPayee(address payee, bool allowed) external {
        if (!_decide(Topic.Payee, payee, allowed && !anyPayee)) return;
        if (allowed) _payees.add(payee);
        else _payees.remove(payee);
    }

    function setAnyPayee(bool allowed) external {
        if (_decide(Topic.AnyPayee, address(0), allowed)) anyPayee = allowed;
    }

    /// Takes effect at once if no term is looser than before. What the delegate has spent still counts.
    function grant(address delegate, Terms calldata terms) external {
        require(terms.expiry > block.timestamp && terms.period > 0, BadTerms());
        Terms storage old = termsOf[delegate];
        bool widens = terms.expiry > old.expiry ||
            (terms.pays && !old.pays) ||
            terms.period < old.period ||
            terms.perPayment > old.perPayment ||
            terms.perPeriod > old.perPeriod;
        bool narrows = terms.expiry < old.expiry ||
            (old.pays && !terms.pays) ||
            terms.period > old.period ||
            terms.perPayment < old.perPayment ||
            terms.perPeriod < old.perPeriod;
        if (!_decide(Topic.Delegate, delegate, widens)) return;
        // Terms that loosen one thing and tighten another must not leave payments reserved under the old ones.
        if (widens && narrows) _lastRemoval[Topic.Delegate][delegate] = ++_removals;
        _delegates.add(delegate);
        require(_delegates.length() <= MOST_DELEGATES, ListFull(MOST_DELEGATES));
        termsOf[delegate] = terms;
    }

    /// Sets what a delegate may do with an adapter or the share token, which gives the bits their meaning.
    function permit(address delegate, address module, uint256 permission) external {
        if (!_decide(Topic.Delegate, delegate, permission & ~permissionsOf(delegate, module) != 0)) return;
        _permissions[delegate][_tenure[delegate]][module] = permission;
    }

    function revoke(address delegate) external {
        _narrow(Topic.Delegate, delegate);
        _delegates.remove(delegate);
        delete termsOf[delegate];
        ++_tenure[delegate];
    }

    function payees() external view returns (address[] memory) {
        return _payees.values();
    }

    function delegates() external view returns (address[] memory) {
        return _delegates.values();
    }

    function isAllowedPayee(address payee) public view returns (bool) {
        return anyPayee || _payees.contains(payee);
    }

    function permissionsOf(address delegate, address module) public view returns (uint256) {
        return _permissions[delegate][_tenure[delegate]][module];
    }

    function isPermitted(address account, address module, uint256 permission) public view returns (bool) {
        if (account == owner()) return true;
        bool holds = permission != 0 && permissionsOf(account, module) & permission == permission;
        return holds && block.timestamp < termsOf[account].expiry;
    }

    function _requireDelegate(address account) internal view {
        uint48 expiry = termsOf[account].expiry;
        require(expiry != 0, NotAuthorized(account));
        require(block.timestamp < expiry, DelegateExpired(account, expiry));
    }
}
