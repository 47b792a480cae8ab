// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A token with 18 decimals that anyone mints, and that can be made to call out on each transfer
contract MarketToken is ERC20("Wrapped Ether", "WETH") {
    address private _target;
    bytes private _call;

    /// @notice Of the calls made during transfers, how many were tried and how many succeeded.
    uint256 public tried;
    uint256 public succeeded;

    function mint(address to, uint256 value) external {
        _mint(to, value);
    }

    function callOnTransfer(address target, bytes calldata call) external {
        (_target, _call) = (target, call);
    }

    function _update(address from, address to, uint256 value) internal override {
        super._update(from, to, value);
        if (_target == address(0)) return;
        // solhint-disable-next-line avoid-low-level-calls
        (bool ok, ) = _target.call(_call);
        ++tried;
        if (ok) ++succeeded;
    }
}
